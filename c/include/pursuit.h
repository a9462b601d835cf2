// pursuit's C interface. docs/c.md is its manual.
// Generated from c/src: `PURSUIT_WRITE_HEADER=1 cargo test --test c` rewrites it.

#ifndef PURSUIT_H
#define PURSUIT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// The element type `float`.
#define PURSUIT_F32 1

// `double`.
#define PURSUIT_F64 2

// Two `float`s, the real part first, as in `float complex` and `std::complex<float>`.
#define PURSUIT_C32 3

// Two `double`s.
#define PURSUIT_C64 4

// Done. For a solve, the certificate holds.
#define PURSUIT_OK 0

// Done, with no certificate: the iterates have settled. A reconstruction that succeeds ends so.
#define PURSUIT_CONVERGED 1

// No x meets the constraint. With this and every other positive code, the best iterate is written.
#define PURSUIT_INFEASIBLE 2

// The limit on iterations was reached.
#define PURSUIT_ITERATION_LIMIT 3

// The limit on time was reached.
#define PURSUIT_TIME_LIMIT 4

// Progress stopped short of the tolerance.
#define PURSUIT_STALLED 5

// The coil maps cannot explain the scan, so the image is the zero-filled one.
#define PURSUIT_DOES_NOT_FIT 6

// Bad input. With this and every other negative code, no output is written.
#define PURSUIT_INVALID -1

// The work needs more memory than there is.
#define PURSUIT_OUT_OF_MEMORY -2

// An operator's callback returned a code other than 0.
#define PURSUIT_OPERATOR_FAILED -3

// A fault in pursuit itself.
#define PURSUIT_INTERNAL -4

// The most axes of an array.
#define PURSUIT_MAX_AXES 16

// The form min |x|_1 subject to Ax = y.
#define PURSUIT_EXACT 0

// min |x|_1 subject to |Ax - y|_2 <= parameter.
#define PURSUIT_SIGMA 1

// min |Ax - y|_2^2 / 2 + parameter |x|_1.
#define PURSUIT_LAMBDA 2

// min |Ax - y|_2 subject to |x|_1 <= parameter.
#define PURSUIT_TAU 3

// An m x N matrix of one element type. Several threads may solve with it at once.
typedef struct PursuitOperator PursuitOperator;

// Overwrites all of `output` with a product of `input`, and returns 0. Any other code ends the solve.
typedef int32_t (*PursuitProduct)(void *context, const void *input, void *output);

// The sizes of an array in C order: the last axis runs fastest.
typedef struct PursuitShape {
  // How many of `sizes` are used.
  size_t axes;
  // The size of each axis.
  size_t sizes[PURSUIT_MAX_AXES];
} PursuitShape;

// An array of `PURSUIT_C32`, or none if `values` is null.
typedef struct PursuitArray {
  // Its entries, which are not copied.
  const void *values;
  // Its shape.
  struct PursuitShape shape;
} PursuitArray;

// What bounds the work of a call. 0 asks for each default.
typedef struct PursuitLimits {
  // For a solve, the bound on the relative gap and infeasibility. Default: 1e-6, or 1e-4 in single precision.
  double tolerance;
  // In seconds. Default: none.
  double time_limit;
  // Outer iterations. Default: 100000.
  size_t max_iterations;
  // At most 1024. Default: one for each core, shared by all calls.
  size_t threads;
} PursuitLimits;

// A scan. Only the k-space is required: leave the rest zero.
typedef struct PursuitScan {
  // Centred, and 0 where it was not sampled.
  struct PursuitArray kspace;
  // A letter for each axis, such as "cyx": x, y and z for k-space, c coil, s slice, t time, e echo. Default: inferred.
  const char *axes;
  // Coil maps. Default: estimated.
  struct PursuitArray maps;
  // Coordinates off the grid, in cycles per field of view: kx + i ky, or real parts along a first or last axis.
  struct PursuitArray trajectory;
  // The grid of a scan with a trajectory. Default: that of the maps, or what the trajectory implies.
  struct PursuitShape grid;
  // Samples of noise alone, to whiten the coils by.
  struct PursuitArray noise_scan;
  // The penalty's weight, in the data's units. Default: automatic.
  double lambda;
  // Tolerance, time, iterations and threads.
  struct PursuitLimits limits;
  // Must be 0.
  uint64_t reserved[8];
} PursuitScan;

// The problem and its limits. A struct that is all zero asks for basis pursuit.
typedef struct PursuitOptions {
  // `PURSUIT_EXACT`, `PURSUIT_SIGMA`, `PURSUIT_LAMBDA` or `PURSUIT_TAU`.
  int32_t form;
  // Adds the constraint x >= 0, for a real type.
  bool nonnegative;
  // The form's sigma, lambda or tau.
  double parameter;
  // A weight for each entry of x, or with `analysis` for each group of Dx, or null.
  const double *weights;
  // An x to start from, or null. It may be the output.
  const void *start;
  // An operator D to penalise |Dx|_1 in place of |x|_1, or null.
  const struct PursuitOperator *analysis;
  // Cuts Dx into so many equal parts, and groups one entry of each: 2 for isotropic total variation of an image.
  size_t bands;
  // Tolerance, time, iterations and threads.
  struct PursuitLimits limits;
  // Must be 0.
  uint64_t reserved[8];
} PursuitOptions;

// The figures of a solve, recomputed from x and the dual.
typedef struct PursuitReport {
  // The objective at x.
  double objective;
  // No feasible point has an objective below this.
  double lower_bound;
  // (objective - lower_bound) / objective.
  double gap;
  // |Ax - y|_2.
  double residual;
  // The lambda at which the Lasso has this minimiser.
  double lambda;
  // The wall-clock time.
  double seconds;
  // Outer iterations.
  size_t iterations;
  // Applications of A and of its adjoint.
  size_t products;
} PursuitReport;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// A dense matrix, stored by rows or by columns with no gaps.
//
// # Safety
//
// `entries` has rows * cols elements. They are not copied, and must stay unchanged until the operator is freed.
int32_t pursuit_dense(int32_t element,
                      size_t rows,
                      size_t cols,
                      const void *entries,
                      bool by_rows,
                      struct PursuitOperator **out);

// A compressed sparse matrix: CSR if `by_rows`, and else CSC. Row or column k has the entries from `starts[k]` up to
// `starts[k + 1]`, with ascending `indices` that count from 0.
//
// # Safety
//
// `starts` has one element more than there are rows, or columns. The arrays must stay unchanged until the operator is freed.
int32_t pursuit_sparse(int32_t element,
                       size_t rows,
                       size_t cols,
                       const int32_t *starts,
                       const int32_t *indices,
                       const void *values,
                       bool by_rows,
                       struct PursuitOperator **out);

// An operator from two callbacks: `apply` for Ax, and `adjoint` for the conjugate transpose.
//
// # Safety
//
// A solve makes one call at a time, from a thread of its own. No exception or `longjmp` may leave a callback.
int32_t pursuit_callbacks(int32_t element,
                          size_t rows,
                          size_t cols,
                          PursuitProduct apply,
                          PursuitProduct adjoint,
                          void *context,
                          struct PursuitOperator **out);

// Frees an operator. Null is ignored.
//
// # Safety
//
// No solve is using it, and it is freed once.
void pursuit_free(struct PursuitOperator *a);

// What the calling thread's last call had to say: the cause of a negative code, or else a status and any notes.
// It is UTF-8, never null, and valid until that thread's next call.
const char *pursuit_message(void);

// Reconstructs an image of `PURSUIT_C32`, which has the k-space's axes less the coils, and returns `PURSUIT_CONVERGED`.
// `shape` gets its shape, unless it is null. If `capacity` is too small, the message says what is needed.
//
// # Safety
//
// The scan's arrays have the entries that their shapes say, and `image` has room for `capacity` elements.
int32_t pursuit_recon(const struct PursuitScan *scan, void *image, size_t capacity, struct PursuitShape *shape);

// Solves for x, and returns `PURSUIT_OK` if the certificate `dual` proves it optimal.
// `options`, `dual` and `report` may be null.
//
// # Safety
//
// `y` and `dual` have one element of the operator's type for each row, and `x` one for each column.
int32_t pursuit_solve(const struct PursuitOperator *a,
                      const void *y,
                      const struct PursuitOptions *options,
                      void *x,
                      void *dual,
                      struct PursuitReport *report);

// `pursuit_solve`, which also writes the rest of the analysis form's certificate: the `subgradient` u with A*z = D*u.
// It may be null, and must be unless `options` has an `analysis` operator.
//
// # Safety
//
// As for `pursuit_solve`, and `subgradient` has one element for each row of D.
int32_t pursuit_solve_analysis(const struct PursuitOperator *a,
                               const void *y,
                               const struct PursuitOptions *options,
                               void *x,
                               void *dual,
                               void *subgradient,
                               struct PursuitReport *report);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* PURSUIT_H */
