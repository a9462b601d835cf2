// Every function, with good and bad input.

#define _POSIX_C_SOURCE 200809L

#include <assert.h>
#include <complex.h>
#include <math.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "pursuit.h"

static bool says(const char *words) { return strstr(pursuit_message(), words) != NULL; }

// [1 0 1; 0 1 1] x = (2, 2) has the sparsest solution (0, 0, 2), which z = (1/2, 1/2) certifies.
static const double BY_ROWS[] = {1, 0, 1, 0, 1, 1}, BY_COLUMNS[] = {1, 0, 0, 1, 1, 1}, ONES[] = {1, 1, 1, 1}, Y[] = {2, 2};

static void solve_and_free(PursuitOperator *a) {
    double x[3], z[2];
    PursuitReport report;
    assert(pursuit_solve(a, Y, NULL, x, z, &report) == PURSUIT_OK && says("optimal"));
    assert(fabs(x[0]) + fabs(x[1]) + fabs(x[2] - 2) < 1e-4 && fabs(z[0] + z[1] - 1) < 1e-5 && fabs(report.objective - 2) < 1e-5);
    pursuit_free(a);
}

static void matrices(void) {
    const int32_t rows[] = {0, 2, 4}, in_rows[] = {0, 2, 1, 2}, columns[] = {0, 1, 2, 4}, in_columns[] = {0, 1, 0, 1};
    const int32_t falling[] = {0, 2, -1}, outside[] = {0, 2, 1, 3}, negative[] = {-1, 2, 1, 2};
    PursuitOperator *a;
    assert(pursuit_dense(PURSUIT_F64, 2, 3, BY_ROWS, true, &a) == PURSUIT_OK);
    solve_and_free(a);
    assert(pursuit_dense(PURSUIT_F64, 2, 3, BY_COLUMNS, false, &a) == PURSUIT_OK);
    solve_and_free(a);
    assert(pursuit_sparse(PURSUIT_F64, 2, 3, rows, in_rows, ONES, true, &a) == PURSUIT_OK);
    solve_and_free(a);
    assert(pursuit_sparse(PURSUIT_F64, 2, 3, columns, in_columns, ONES, false, &a) == PURSUIT_OK);
    solve_and_free(a);

    assert(pursuit_sparse(PURSUIT_F64, 2, 3, falling, in_rows, ONES, true, &a) == PURSUIT_INVALID && says("ascend"));
    assert(pursuit_sparse(PURSUIT_F64, 2, 3, rows, outside, ONES, true, &a) == PURSUIT_INVALID && says("malformed"));
    assert(pursuit_sparse(PURSUIT_F64, 2, 3, rows, negative, ONES, true, &a) == PURSUIT_INVALID && says("negative"));
    assert(pursuit_dense(9, 2, 3, BY_ROWS, true, &a) == PURSUIT_INVALID && says("element type"));
    assert(pursuit_dense(PURSUIT_F64, 2, 3, NULL, true, &a) == PURSUIT_INVALID && says("null"));
    assert(pursuit_dense(PURSUIT_F64, SIZE_MAX, 3, BY_ROWS, true, &a) == PURSUIT_INVALID && says("larger"));
    pursuit_free(NULL);
}

static void forms(void) {
    const float complex identity[] = {1, 0, 0, 1}, difference[] = {1, -1}, y[] = {3 * I, 0};
    const double weights[] = {2, 1};
    float complex x[2];
    PursuitOperator *a, *d;
    assert(pursuit_dense(PURSUIT_C32, 2, 2, identity, true, &a) == 0 && pursuit_dense(PURSUIT_C32, 1, 2, difference, true, &d) == 0);
    const struct {
        PursuitOptions options;
        float complex first;
    } cases[] = {
        {{.form = PURSUIT_SIGMA, .parameter = 0.5, .limits.threads = 2}, 2.5 * I},
        {{.form = PURSUIT_LAMBDA, .parameter = 1, .weights = weights}, I},
        {{.form = PURSUIT_TAU, .parameter = 2, .start = x}, 2 * I},
        {{.form = PURSUIT_LAMBDA, .parameter = 1, .analysis = d}, 2 * I},
    };
    for (int k = 0; k < 4; k++) {
        assert(pursuit_solve(a, y, &cases[k].options, x, NULL, NULL) == PURSUIT_OK && cabsf(x[0] - cases[k].first) < 0.03);
    }
    // x = (2i, i) leaves z = (i, -i), which is D* times u = i.
    float complex z[2], u;
    assert(pursuit_solve_analysis(a, y, &cases[3].options, x, z, &u, NULL) == PURSUIT_OK);
    assert(cabsf(u - I) < 0.03 && cabsf(z[0] - u) + cabsf(z[1] + u) < 1e-5);
    assert(pursuit_solve_analysis(a, y, NULL, x, z, &u, NULL) == PURSUIT_INVALID && says("analysis form"));
    const PursuitOptions bad[] = {{.form = 7}, {.parameter = 1}, {.nonnegative = true}, {.limits.time_limit = -1}, {.reserved = {1}}};
    for (int k = 0; k < 5; k++) {
        assert(pursuit_solve(a, y, &bad[k], x, NULL, NULL) == PURSUIT_INVALID && cabsf(x[0] - 2 * I) < 0.03);
    }
    assert(pursuit_solve(NULL, y, NULL, x, NULL, NULL) == PURSUIT_INVALID && pursuit_solve(a, y, NULL, NULL, NULL, NULL) < 0);
    pursuit_free(a);
    pursuit_free(d);
}

static int32_t fail(void *context, const void *input, void *output) {
    (void)context, (void)input, (void)output;
    return 42;
}

static void failures(void) {
    const double unequal[] = {1, 2};
    double x[2];
    PursuitOperator *a;
    assert(pursuit_callbacks(PURSUIT_F64, 2, 2, fail, NULL, NULL, &a) == PURSUIT_INVALID && says("adjoint is null"));
    assert(pursuit_callbacks(PURSUIT_F64, 2, 2, fail, fail, NULL, &a) == PURSUIT_OK);
    assert(pursuit_solve(a, Y, NULL, x, NULL, NULL) == PURSUIT_OPERATOR_FAILED && says("returned 42"));
    pursuit_free(a);
    assert(pursuit_callbacks(PURSUIT_F64, 2, (size_t)1 << 50, fail, fail, NULL, &a) == PURSUIT_OK);
    assert(pursuit_solve(a, Y, NULL, x, NULL, NULL) == PURSUIT_OUT_OF_MEMORY);
    pursuit_free(a);
    assert(pursuit_dense(PURSUIT_F64, 2, 2, ONES, true, &a) == PURSUIT_OK);
    assert(pursuit_solve(a, unequal, NULL, x, NULL, NULL) == PURSUIT_INFEASIBLE);
    pursuit_free(a);
}

// Flat k-space is an impulse at the centre.
static void recon(void) {
    float complex kspace[8 * 18], image[8 * 18];
    for (int k = 0; k < 8 * 18; k++) {
        kspace[k] = 1;
    }
    PursuitScan scan = {.kspace = {kspace, {2, {8, 18}}}, .axes = "yx"};
    PursuitShape shape;
    assert(pursuit_recon_shape(&scan, &shape) == PURSUIT_OK && shape.axes == 2 && shape.sizes[0] == 8);
    assert(pursuit_recon(&scan, image, 8 * 18, &shape) == PURSUIT_CONVERGED);
    assert(shape.axes == 2 && shape.sizes[1] == 18 && fabsf(cabsf(image[4 * 18 + 9]) - 12) < 1e-3);
    assert(pursuit_recon(&scan, image, 100, NULL) == PURSUIT_INVALID && says("144"));
    scan.axes = "cyx";
    assert(pursuit_recon(&scan, image, 8 * 18, NULL) == PURSUIT_INVALID);
}

// Total variation takes lambda / 3 off each side of a step between two runs of three.
static void total_variation(void) {
    double identity[36] = {0}, x[6];
    const double y[] = {0, 0, 0, 3, 3, 3};
    const size_t sizes[] = {6};
    for (int k = 0; k < 6; k++) {
        identity[7 * k] = 1;
    }
    PursuitOperator *a, *d;
    assert(pursuit_dense(PURSUIT_F64, 6, 6, identity, true, &a) == 0 && pursuit_gradient(PURSUIT_F64, 1, sizes, &d) == 0);
    const PursuitOptions options = {.form = PURSUIT_LAMBDA, .parameter = 1.5, .analysis = d};
    assert(pursuit_solve(a, y, &options, x, NULL, NULL) == PURSUIT_OK && fabs(x[1] - 0.5) + fabs(x[4] - 2.5) < 0.01);
    pursuit_free(a);
    pursuit_free(d);
}

static int32_t count_down(void *context, const PursuitProgress *progress) {
    // More than a thread has by default.
    volatile char deep[6 << 20];
    for (size_t k = sizeof deep; k > 0; k -= 4096) {
        deep[k - 1] = 0;
    }
    assert(progress->size == sizeof *progress && progress->done >= 0 && progress->done <= 1);
    return --*(int *)context == 0;
}

static void controls(void) {
    int calls = 1;
    double x[3];
    PursuitReport report;
    PursuitOperator *a;
    PursuitControl control = {.size = sizeof control, .progress = count_down, .context = &calls};
    assert(pursuit_dense(PURSUIT_F64, 2, 3, BY_ROWS, true, &a) == PURSUIT_OK);
    pursuit_control(&control);
    assert(pursuit_solve(a, Y, NULL, x, NULL, &report) == PURSUIT_INTERRUPTED && report.iterations == 1);
    control.is_cancelled = false;
    assert(pursuit_solve(a, Y, NULL, x, NULL, &report) == PURSUIT_OK && calls == -(int)report.iterations);
    pursuit_cancel(&control);
    assert(pursuit_solve(a, Y, NULL, x, NULL, &report) == PURSUIT_INTERRUPTED && report.iterations == 0);
    control.size = 0;
    assert(pursuit_solve(a, Y, NULL, x, NULL, NULL) == PURSUIT_INVALID && says("sizeof"));
    pursuit_control(NULL);
    solve_and_free(a);
}

// A step that a box of three has blurred, with one sample lost.
static void restore(void) {
    float values[60], image[60];
    const double box[] = {1, 1, 1}, angles[] = {0, 60, 120};
    for (int k = 0; k < 60; k++) {
        values[k] = k == 10 ? NAN : fminf(fmaxf(k - 28.0f, 0), 3);
    }
    PursuitPicture picture = {.size = sizeof picture, .values = values, .shape = {1, {60}}, .psf = box, .psf_shape = {1, {3}}};
    PursuitFindings findings = {.size = sizeof findings};
    assert(pursuit_restore(&picture, image, 60, &findings) == PURSUIT_CONVERGED && findings.loss == PURSUIT_SQUARES);
    assert(image[10] < 0.05 && image[30] - image[29] > 2.5);
    assert(pursuit_restore(&picture, image, 59, NULL) == PURSUIT_INVALID && says("60"));
    PursuitPicture sinogram = {.size = sizeof sinogram, .values = values, .shape = {2, {3, 20}}, .angles = angles, .views = 3};
    PursuitShape shape;
    assert(pursuit_restore_shape(&sinogram, &shape) == PURSUIT_OK && shape.sizes[0] == 20 && shape.sizes[1] == 20);
}

int main(void) {
    char version[32];
    snprintf(version, sizeof version, "%d.%d.", PURSUIT_VERSION_MAJOR, PURSUIT_VERSION_MINOR);
    assert(strncmp(pursuit_version(), version, strlen(version)) == 0);
    matrices();
    forms();
    failures();
    recon();
    total_variation();
    controls();
    restore();

    int status;
    if (fork() == 0) {
        alarm(60);
        matrices();
        _exit(0);
    }
    assert(wait(&status) > 0 && WIFEXITED(status) && WEXITSTATUS(status) == 0);
    return 0;
}
