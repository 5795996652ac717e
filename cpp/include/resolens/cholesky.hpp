// Sparse Cholesky factorisation of a positive semidefinite matrix, for many right-hand sides.
#pragma once

#include <vector>

#include "resolens/threads.hpp"

namespace resolens {

/// A symmetric matrix in compressed rows, with both triangles stored.
struct SymmetricMatrix {
  Index size;
  const Index* starts;
  const Index* columns;
  const double* values;
};

/// Vectors in memory of any layout: entry i of vector k is data[i * entry_step + k * vector_step].
template <class T>
struct Vectors {
  T* data;
  Index entry_step;
  Index vector_step;

  Vectors from(Index vector) const {
    return {data + vector * vector_step, entry_step, vector_step};
  }
};

/// Consecutive columns of the factor that share their rows, stored as one dense panel.
struct Supernode {
  Index first;   ///< its first column
  Index width;   ///< its number of columns
  Index height;  ///< its number of rows, the first `width` of which are its own columns
  Index rows;    ///< where its row numbers start
  Index values;  ///< where its column-major entries start
  Index parent;  ///< the supernode that its first foreign row belongs to, or -1
};

/// The elimination order and the shape of the factor. Cheap, so that memory can be checked first.
struct FactorPattern {
  /// `order` lists the unknowns in a fill-reducing order.
  FactorPattern(const SymmetricMatrix& matrix, const Index* order);

  std::vector<Index> position;  ///< of each unknown in the elimination
  std::vector<Supernode> supernodes;
  std::vector<Index> rows;
  Index entries = 0;
  Index largest_front = 0;
};

/// W = LLᵀ on the unknowns that are not pinned; pinned ones are held at zero.
///
/// An unknown is pinned if the caller says so, or if its pivot is at most `threshold` times its
/// diagonal entry. This takes out the null space of a singular matrix. Needs blas().
class Cholesky {
 public:
  Cholesky(FactorPattern pattern, const SymmetricMatrix& matrix, const std::vector<Index>& pins,
           double threshold, const Context& context);

  Index size() const { return static_cast<Index>(pattern_.position.size()); }
  std::vector<Index> pinned() const;

  /// out = W⁻¹ in, or with `half` L⁻¹ in. Both may be the same memory.
  void solve(Vectors<const double> in, Vectors<double> out, Index count, bool half,
             const Context& context) const;

  /// With Y = W⁻¹X, sums Y∘X, or with `squared` Y∘Y, over the vectors. Y is never stored.
  void row_dots(Vectors<const double> in, Index count, bool squared, double* sums,
                const Context& context) const;

  /// The diagonal of W⁻¹, by selected inversion.
  void inverse_diagonal(double* out, const Context& context) const;

 private:
  /// Solves a batch of vectors at a time, and hands each result to `use`.
  template <class Use>
  void sweep(Vectors<const double> in, Index count, bool half, const Context& context,
             Use use) const;

  FactorPattern pattern_;
  std::vector<double> values_;
  /// 1/Lⱼⱼ, or 0 where pinned. A pinned column of L is that of the identity.
  std::vector<double> reciprocals_;
};

}  // namespace resolens
