"""Tables as people save them give the clean table's result, or a message with the cure."""

import json
import zipfile

import numpy as np
import pytest

import sdeverify as sv
from sdeverify.cli import application as cli
from sdeverify.core import storage
from sdeverify.families.table.reading import file as table_file

H, ERRORS = [1 / 16, 1 / 32, 1 / 64, 1 / 128], [0.104, 0.054, 0.025, 0.012]
CLEAN = "h,error\n0.0625,0.104\n0.03125,0.054\n0.015625,0.025\n0.0078125,0.012\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
ROWS = CLEAN.removeprefix("h,error\n")
SAME = {
    "semicolons": EUROPEAN,
    "spaces and decimal commas": EUROPEAN.replace(";", " "),
    "tabs": CLEAN.replace(",", "\t").upper(),
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("h,", "Δt,").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": ("Résultats\r" + EUROPEAN.replace("\n", "\r")).encode("cp1252"),
    "title": "Run 3 of 5\n\n# seed 1, 2\n" + CLEAN.replace(",", " ").replace("4\n", "4\n\n% x\n"),
    "savetxt": "# step size L2 error\n" + ROWS.replace(",", " "),
    "no header": ROWS,
    "no header, counts": "16 .104\n32 .054\n64 .025\n128 .012",
    "spellings": "dt,rmse\n1/64,2.5D-2\n2^-4,1.04E-001\n2**(-7),1.2×10⁻²\n2^{−5},.054\n",
    "thousands": 'N,err\n250,.104\n500,.054\n"1,000",.025\n"2,000",.012\n',
    "rates": "N Y rate time\n16 .104 - 1\n32 .054 .9 2\n64 .025 1.1 4\n128 .012 1 8\nCR 1.05\n",
    "blank rate": "N err order secs\n16 .104   1\n32 .054 .9 2\n64 .025 1.1 4\n128 .012 1 8\n",
    "squares": "N,MSE\n16,.010816\n32,.002916\n64,.000625\n128,.000144\n",
    "markdown": "| h | error |\n|---|---|\n" + ROWS.replace(",", " | "),
}
REFUSED = [
    (CLEAN.replace("0.054", "0"), "line 3, error.*zero.*--skip 3"),
    (CLEAN.replace("0.054", "-0.054"), "line 3, error.*negative"),
    (CLEAN.replace("0.104", ""), "line 2, error: empty"),
    (CLEAN.replace("0.012", "oops"), "line 5, error: found 'oops'"),
    (ROWS.replace("0.104", "oops"), "line 1, column 2"),
    (CLEAN.replace("0.054", "2^9^9"), "line 3"),
    (CLEAN.replace("0.0625", "#DIV/0!"), "line 2, h"),
    (ROWS.replace("0.0625", "n/a"), "line 1, column 1"),
    (CLEAN + "0.0625,0.1\n", "lines 2 and 6"),
    (CLEAN.replace("h,", "N,"), "counts or sizes.*--step"),
    (CLEAN.replace("h,error", "a,b"), "which of a, b.*--step"),
    (CLEAN.replace("error", "time"), "--error"),
    (CLEAN.replace("error", "error X^2"), "or a power of them.*Rename"),
    (CLEAN.replace("error", "error of E|X|^2"), "or a power of them.*Rename"),
    (CLEAN.replace(".", ","), "2 names for 4 columns"),
    ("h,error\n.1,.1\n.05,.05\n", "2 levels"),
    ("3 .1\n4 .05\n5 .025\n", "--count"),
    (".29 .0625\n.216 .03125\n.135 .015625\n", "--step"),
    ("", "no row has two numbers"),
    (b"PK\x03\x04 cut short", "not a readable .npz"),
]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def assert_clean(result):
    (check,) = result.checks
    assert check.order == pytest.approx(np.polyfit(np.log(H), np.log(ERRORS), 1)[0])
    assert check.interval == pytest.approx(sv.fit(H, ERRORS).checks[0].interval)


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        cli.main(["fit", *map(str, arguments)])
    return stop.value.code


@pytest.mark.parametrize("name", SAME)
def test_same_as_the_clean_table(saved, name):
    assert_clean(sv.fit(saved(SAME[name])))


@pytest.mark.parametrize(("content", "message"), REFUSED)
def test_refused(saved, content, message):
    with pytest.raises(sv.InputError, match=message):
        sv.fit(saved(content))


SQUARES = "error^2;err**2;error²;squared error;sq_err;E|e|^2;E[e^2];sqerr;errSq;MeanSquaredError"
SQUARES += ";err_y^2;err(Y)^2;E|X-Y|^2;E[(X-Y)^2];L^2 error^2;||e||_{L^2}^2;$e^{2}$;rmse^2;mseY"
SQUARES += ";squared L2 error;error.^2;‖e‖²;squared error |e|^2"
NORMS = "L^2 error;L2 error;L² error;error (L^2);||e||_{L^2};||e||_2;H^1 error;err2;error*10^2"
NORMS += ";sqrt(E|e|^2);(E|e|^2)^(1/2);√MSE;MSE^0.5;root mean square error;RootMeanSquaredError"
NORMS += ";error_L^2;least squares error"


@pytest.mark.parametrize(
    ("name", "power"),
    [(n, p) for p, names in enumerate([NORMS, SQUARES], 1) for n in names.split(";")]
    + [("E|e|^4", 4)],
)
def test_a_power_of_the_error_has_the_order_of_the_error(saved, name, power):
    rows = "".join(f"{h},{error**power}\n" for h, error in zip(H, ERRORS, strict=True))
    assert_clean(sv.fit(saved(f"h,{name}\n{rows}")))


@pytest.mark.parametrize("name", ["error^2", "squared error", "error squared", "E|e|^2", "sq err"])
def test_squares_between_spaces(saved, name):
    rows = "".join(f"{h} {error**2}\n" for h, error in zip(H, ERRORS, strict=True))
    assert_clean(sv.fit(saved(f"h {name}\n{rows}")))


def test_what_is_left_aside_is_said(saved):
    text = str(sv.fit(saved(SAME["rates"])))
    assert "left aside: rate, time" in text
    assert "Line 6" in text


def test_standard_errors_follow_their_names(saved):
    rows = "".join(f"{h},{h},{h},{h / 50},{h / 100}\n" for h in H)
    y, z = sv.fit(saved("h,err_y,err_z,se_z,se_y\n" + rows)).checks
    assert (y.levels[0].stderr, z.levels[0].stderr) == pytest.approx((H[0] / 100, H[0] / 50))


def test_a_row_for_each_path_in_any_order(saved):
    rng = np.random.default_rng(0)
    errors = np.outer(H, rng.normal(size=30)) * rng.lognormal(0, 0.2, (4, 30))
    rows = [f"p{j},{H[i]},{error}\n" for (i, j), error in np.ndenumerate(errors)]
    (check,) = sv.fit(saved("path,dt,error\n" + "".join(rng.permutation(rows)))).checks
    assert check.interval == pytest.approx(sv.fit(H, errors).checks[0].interval)


def test_npz(tmp_path):
    path = tmp_path / "table.npz"
    np.savez(path, H=H, errors=ERRORS, seed=1)
    assert_clean(sv.fit(path))
    np.savez(path, h=H, errors=np.array(ERRORS, dtype=object))
    with pytest.raises(sv.InputError, match="plain arrays"):
        sv.fit(path)


def test_limits(saved, tmp_path, monkeypatch):
    monkeypatch.setattr(table_file, "MAX_BYTES", 2**20)
    with pytest.raises(sv.InputError, match="limit of 1 MiB"):
        sv.fit(saved(CLEAN * 20_000))
    with zipfile.ZipFile(tmp_path / "large.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("h.npy", bytes(2**21))
    with pytest.raises(sv.InputError, match="unpacks to over"):
        sv.fit(tmp_path / "large.npz")


def test_the_command(saved, tmp_path, capsys):
    table = saved("N,Y <b>,Z\n16,.290,.104\n32,.216,.054\n64,.135,.025\n128,.088,.012\n256,0,0\n")
    record = tmp_path / "run.json"
    assert run(table) == 2
    assert "--skip 6" in capsys.readouterr().err
    assert run(table, "--skip", 6) == 0
    assert run(table, "--skip", 6, "--order", "1/2") == 0
    assert run(table, "--skip", 6, "--order", 1, "--count", 1, "--error", "z") == 0
    assert run(table, "--skip", 6, "--order", 1, "--json", record, "--html", tmp_path / "out") == 1
    checks = json.loads(record.read_text())["schemes"][0]["checks"]
    assert [(c["problem"], c["verdict"]) for c in checks] == [("Y <b>", "fail"), ("Z", "pass")]
    assert storage.read(record).verdict == "fail"
    assert "Y &lt;b&gt;" in (tmp_path / "out" / "index.html").read_text()
    assert run(table, "--skip", 6, "--json", table) == 2
