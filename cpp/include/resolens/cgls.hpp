// Preconditioned block CGLS for [DS; sqrt(lam) C], with a bound on the error of each column.
//
// Throughout, H = S^H D^2 S, W = C^T C and G = H + lam W. Neither H nor G is ever formed.
#pragma once

#include <cstdint>
#include <functional>
#include <vector>

#include "resolens/operator.hpp"

namespace resolens {

template <class T>
struct LeastSquares {
  /// S.
  Operator<T> jacobian;
  /// The diagonal of D: one over the standard deviation of each datum.
  std::vector<double> weights;
  /// C and W; one of them suffices. With both, steps use W, and residuals the more accurate C.
  Operator<double> constraints;
  Operator<double> precision;
  /// Every right-hand side is solved for each of these, and all share the products with S.
  std::vector<double> lams;
  /// Optional: applies a positive definite approximation P of G^-1 for lams[index].
  std::function<Block<T>(const Block<T>&, Index index)> preconditioner;
  /// Promises that P - G^-1 is positive semidefinite, which sharpens the bound.
  bool preconditioner_dominates = false;
};

/// G x = S^H D^2 data + model, column by column. One of the two may be left empty.
template <class T>
struct RightHandSides {
  Block<T> data;
  Block<T> model;
};

/// What is returned, and what the tolerance refers to.
enum class Quantity {
  solution,  ///< x
  image,     ///< H x. For model = e_j, the conjugate of row j of the resolution matrix.
  filtered,  ///< G^-1 H x. For model = e_j, column j of the noise covariance. One lam only.
};

struct CglsOptions {
  Quantity quantity = Quantity::solution;
  /// The largest relative error of a column, in the Euclidean norm.
  double tol = 1e-6;
  Index max_iterations = 10000;
  /// For the random vectors that bound the norm of G^-1.
  std::uint64_t seed = 0;
  /// Optional: called after each iteration.
  std::function<void()> on_iteration;
};

enum class CglsStatus {
  converged,
  iteration_limit,
  /// Rounding errors, or inexact products, keep the error above the tolerance.
  stagnated,
  /// G is not positive definite in double precision. There are no columns.
  singular,
};

template <class T>
struct CglsResult {
  CglsStatus status = CglsStatus::converged;
  /// The columns for lams[0], then those for lams[1], and so on.
  Block<T> columns;
  /// The bound on each column's relative error; infinite where none was reached.
  std::vector<double> errors;
  Index iterations = 0;
};

/// Solves for all right-hand sides in one Krylov space. They may be zero or linearly dependent.
///
/// Throws std::invalid_argument for sizes that do not match and for products that are not finite.
/// Exceptions from the operators pass through.
template <class T>
CglsResult<T> cgls(const Context& context, const LeastSquares<T>& system,
                   const RightHandSides<T>& sides, const CglsOptions& options);

}  // namespace resolens
