// Triangular solves with a supernodal factor, vectorised across right-hand sides.
#pragma once

#include "resolens/cholesky.hpp"
#include "resolens/dispatch.hpp"

namespace resolens {

struct FactorView {
  Index size;
  Index supernode_count;
  const Supernode* supernodes;
  const Index* position;
  const Index* rows;
  const double* values;
  const double* reciprocals;
};

/// The number of vectors that one call of `substitute` takes.
RESOLENS_DECLARE_KERNEL(Index substitution_width())

/// `workspace` holds factor.size * substitution_width() numbers, aligned to 64 bytes.
RESOLENS_DECLARE_KERNEL(void substitute(const FactorView& factor, Vectors<const double> in,
                                        Vectors<double> out, Index count, bool half,
                                        double* workspace))

}  // namespace resolens
