/* Taylor steps for dX = (k cos t - sin X) dt + s (1 + t/2) sqrt(1 + X^2) dW.
 * Arguments: k, s, the count of normals, and a factor for each term that is taken. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

int main(int argc, char **argv) {
    double k = atof(argv[1]), s = atof(argv[2]), t, dt, x, z1, z2 = 0;
    int normals = atoi(argv[3]);
    while (scanf("%lf %lf %lf %lf", &t, &dt, &x, &z1) == 4) {
        if (normals == 2 && scanf("%lf", &z2) != 1) return 1;
        double dW = sqrt(dt) * z1, dZ = dt * (dW + sqrt(dt / 3) * z2) / 2;
        double late = dt * dW - dZ, half = dt * dt / 2, triple = (dW * dW - 3 * dt) * dW / 6;
        double root = sqrt(1 + x * x), size = s * (1 + t / 2);
        double a = k * cos(t) - sin(x), a1 = -cos(x), a2 = sin(x), at = -k * sin(t);
        double b = size * root, b1 = size * x / root, b2 = size / pow(root, 3), bt = s * root / 2;
        double terms[] = {
            a * dt,          b * dW,        b * b1 * (dW * dW - dt) / 2,
            b * a1 * dZ,     bt * late,     a * b1 * late,  b * b * b2 / 2 * late,
            at * half,       a * a1 * half, b * b * a2 / 2 * half,
            b * b1 * b1 * triple,           b * b * b2 * triple,
        };
        double move = 0;
        for (int n = 4; n < argc; n++) move += atof(argv[n]) * terms[n - 4];
        printf("%.17g\n", x + move);
        fflush(stdout);
    }
}
