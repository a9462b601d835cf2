// pursuit's C interface. docs/c.md is its manual.
// Generated from c/src: `PURSUIT_WRITE_HEADER=1 cargo test --test c` rewrites it.

#ifndef PURSUIT_H
#define PURSUIT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// The version of this header. A library with the same major version and at least this minor one serves it.
#define PURSUIT_VERSION_MAJOR 0

// See `PURSUIT_VERSION_MAJOR`.
#define PURSUIT_VERSION_MINOR 2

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

// The model cannot explain the data, so the image is not to be trusted. The message says why.
#define PURSUIT_DOES_NOT_FIT 6

// The call was cancelled.
#define PURSUIT_INTERRUPTED 7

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

// The loss for Gaussian noise.
#define PURSUIT_SQUARES 1

// That for counts.
#define PURSUIT_POISSON 2

// That for impulses.
#define PURSUIT_ABSOLUTE 3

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

// How far a call has come.
typedef struct PursuitProgress {
  // The size of this struct in the library, which may have more fields than this header.
  size_t size;
  // An estimate of the share of the work that is done, from 0 to 1.
  double done;
  // In a solve, the larger of the relative gap and the infeasibility so far. Otherwise NaN.
  double error;
} PursuitProgress;

// A way to follow and to cancel calls. Set `size` to `sizeof(PursuitControl)`, and leave what is not needed zero.
typedef struct PursuitControl {
  // `sizeof(PursuitControl)`.
  size_t size;
  // Called after each iteration, one call at a time, from a thread of the library's. Any code but 0 cancels.
  int32_t (*progress)(void *context, const struct PursuitProgress *progress);
  // Passed to `progress`.
  void *context;
  // Set by `pursuit_cancel`, or when `progress` cancels. Clear it between calls to go on using the control.
  bool is_cancelled;
} PursuitControl;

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

// A damaged picture, stack, signal or sinogram. Only `size`, `values` and `shape` are required: leave the rest zero.
typedef struct PursuitPicture {
  // `sizeof(PursuitPicture)`.
  size_t size;
  // The data. NaN is an unknown pixel.
  const float *values;
  // Their shape, with any channels last.
  struct PursuitShape shape;
  // Whether the last axis holds channels.
  bool has_channels;
  // The blur, about the index k / 2 on each axis, or null. It is scaled to sum to 1.
  const double *psf;
  // Its shape.
  struct PursuitShape psf_shape;
  // For a sinogram of views x detectors, or a stack of them: each view's angle in degrees. Otherwise null.
  const double *angles;
  // How many there are.
  size_t views;
  // The distance between neighbours along each axis of space, or null.
  const double *spacing;
  // `PURSUIT_SQUARES`, `PURSUIT_POISSON` or `PURSUIT_ABSOLUTE`. Default: from the data.
  int32_t loss;
  // The penalty's weight. Default: from the data.
  double lambda;
  // A factor on that weight. Default: 1.
  double strength;
  // Time, iterations and threads. A tolerance asks for a certificate.
  struct PursuitLimits limits;
} PursuitPicture;

// What a restoration has found. Set `size` before the call.
typedef struct PursuitFindings {
  // `sizeof(PursuitFindings)`.
  size_t size;
  // The loss. Passing it back with `lambda` repeats the run.
  int32_t loss;
  // The penalty's weight, with the strength in it.
  double lambda;
  // The standard deviation of the noise.
  double noise;
  // The residual over the noise.
  double misfit;
} PursuitFindings;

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

// The version of the library that is loaded, such as "0.2.0".
const char *pursuit_version(void);

// Puts the calling thread's later solves, reconstructions and restorations under `control`, or with null under none.
//
// # Safety
//
// `control` stays valid until this thread gives another.
void pursuit_control(struct PursuitControl *control);

// Ends the calls under `control` as `PURSUIT_INTERRUPTED`. It may be called from any thread, and from a signal handler.
//
// # Safety
//
// `control` is null or valid.
void pursuit_cancel(struct PursuitControl *control);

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

// Forward differences on a grid of these `sizes`, in C order, with one band for each axis longer than 1. As the `analysis`
// of a solve it gives total variation, which is isotropic if `bands` is the number of those axes.
//
// # Safety
//
// `sizes` has `axes` elements.
int32_t pursuit_gradient(int32_t element,
                         size_t axes,
                         const size_t *sizes,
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

// Writes the `shape` of the image that `pursuit_recon` would make, without making it.
//
// # Safety
//
// The scan's arrays have the entries that their shapes say.
int32_t pursuit_recon_shape(const struct PursuitScan *scan, struct PursuitShape *shape);

// Reconstructs an image of `PURSUIT_C32`, which has the k-space's axes less the coils, and returns `PURSUIT_CONVERGED`.
// `shape` gets its shape, unless it is null. A `capacity` that is too small is refused before the work.
//
// # Safety
//
// The scan's arrays have the entries that their shapes say, and `image` has room for `capacity` elements.
int32_t pursuit_recon(const struct PursuitScan *scan, void *image, size_t capacity, struct PursuitShape *shape);

// Writes the `shape` of the image that `pursuit_restore` would make. It is that of the data, but for a sinogram.
//
// # Safety
//
// The picture's arrays have the entries that its fields say.
int32_t pursuit_restore_shape(const struct PursuitPicture *picture, struct PursuitShape *shape);

// Deblurs, denoises and fills in a picture, or reconstructs it from a sinogram, and returns `PURSUIT_CONVERGED`, or
// `PURSUIT_OK` under a tolerance. `findings` may be null.
//
// # Safety
//
// The picture's arrays have the entries that its fields say, and `image` has room for `capacity` values.
int32_t pursuit_restore(const struct PursuitPicture *picture,
                        float *image,
                        size_t capacity,
                        struct PursuitFindings *findings);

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
