// Multifrontal factorisation, solves and selected inversion.
#include "resolens/cholesky.hpp"

#include <algorithm>
#include <cmath>
#include <memory>
#include <stdexcept>

#include "kernels/substitution.hpp"
#include "resolens/blas.hpp"

namespace resolens {
namespace {

constexpr double kOne = 1;
constexpr Index kPivotBlock = 48;
constexpr Index kUpdateBlock = 192;

// A column-major matrix inside a larger one.
struct Dense {
  double* data;
  int stride;

  double& operator()(Index row, Index column) const { return data[row + column * stride]; }
  Dense from(Index row, Index column) const { return {data + row + column * stride, stride}; }
};

// c += factor * op(a) * op(b), with c of shape (m, n).
void add_product(const char* op_a, const char* op_b, int m, int n, int k, double factor, Dense a,
                 Dense b, Dense c) {
  if (m == 0 || n == 0 || k == 0) return;
  blas().dgemm(op_a, op_b, &m, &n, &k, &factor, a.data, &a.stride, b.data, &b.stride, &kOne, c.data,
               &c.stride);
}

// b = b * op(lower)⁻¹, with b of shape (m, n).
void divide(const char* op, int m, int n, Dense lower, Dense b) {
  if (m == 0) return;
  blas().dtrsm("R", "L", op, "N", &m, &n, &kOne, lower.data, &lower.stride, b.data, &b.stride);
}

// The lower part of c -= a * aᵀ, in strips: very large dsyrk calls crash some OpenBLAS builds.
void subtract_square(Index rows, Index columns, Index depth, Dense a, Dense c,
                     const Context& context) {
  for (Index j = 0; j < columns; j += kUpdateBlock) {
    if (context.poll && j > 0) context.poll();
    add_product("N", "T", rows - j, std::min(kUpdateBlock, columns - j), depth, -1, a.from(j, 0),
                a.from(j, 0), c.from(j, j));
  }
}

// Factorises a panel in place. A pivot that is not above its floor pins the column.
void eliminate(Dense panel, Index height, Index width, const double* floors, double* reciprocals,
               const Context& context) {
  for (Index start = 0; start < width; start += kPivotBlock) {
    const Index end = std::min(start + kPivotBlock, width);
    for (Index j = start; j < end; ++j) {
      const bool kept = panel(j, j) > floors[j];
      panel(j, j) = kept ? std::sqrt(panel(j, j)) : 1;
      reciprocals[j] = kept ? 1 / panel(j, j) : 0;
      for (Index i = j + 1; i < end; ++i) panel(i, j) *= reciprocals[j];
      for (Index k = j + 1; k < end; ++k) {
        for (Index i = k; i < end; ++i) panel(i, k) -= panel(i, j) * panel(k, j);
      }
    }
    const Dense below = panel.from(end, start);
    divide("T", height - end, end - start, panel.from(start, start), below);
    for (Index j = start; j < end; ++j) {
      if (reciprocals[j] == 0) std::fill_n(panel.from(end, j).data, height - end, 0.0);
    }
    subtract_square(height - end, width - end, end - start, below, panel.from(end, end), context);
  }
}

// Four separate sums do not wait for one another.
double dot(const double* a, const double* b, Index step, Index count) {
  double sums[4] = {};
  Index k = 0;
  for (; k + 4 <= count; k += 4) {
    for (int i = 0; i < 4; ++i) sums[i] += a[k + i] * b[(k + i) * step];
  }
  for (; k < count; ++k) sums[0] += a[k] * b[k * step];
  return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

// Where a supernode's foreign rows stand among the rows of its parent.
std::vector<Index> places_in_parent(const FactorPattern& pattern, const Supernode& node) {
  std::vector<Index> places(node.height - node.width);
  Index at = 0;
  for (std::size_t i = 0; i < places.size(); ++i) {
    const Index* above = pattern.rows.data() + pattern.supernodes[node.parent].rows;
    while (above[at] != pattern.rows[node.rows + node.width + i]) ++at;
    places[i] = at;
  }
  return places;
}

}  // namespace

Cholesky::Cholesky(FactorPattern pattern, const SymmetricMatrix& matrix,
                   const std::vector<Index>& pins, double threshold, const Context& context)
    : pattern_(std::move(pattern)), values_(pattern_.entries), reciprocals_(size()) {
  if (!blas().dgemm || !blas().dtrsm) throw std::logic_error("no BLAS has been lent");
  const auto& position = pattern_.position;
  std::vector<Index> order(size()), place(size());
  std::vector<double> floors(size());
  for (Index i = 0; i < size(); ++i) order[position[i]] = i;
  for (const Index pin : pins) floors[position.at(pin)] = HUGE_VAL;

  // What each eliminated supernode still owes its parent; in postorder, children lie on top.
  struct Update {
    const Supernode* node;
    std::vector<double> values;
  };
  std::vector<Update> updates;
  for (const Supernode& node : pattern_.supernodes) {
    if (context.poll) context.poll();
    const Index rest = node.height - node.width;
    Update own{&node, std::vector<double>(rest * rest)};
    const Dense panel{&values_[node.values], static_cast<int>(node.height)};
    const Dense remainder{own.values.data(), static_cast<int>(rest)};

    for (Index i = 0; i < node.height; ++i) place[pattern_.rows[node.rows + i]] = i;
    for (Index k = 0, j = node.first; k < node.width; ++k, ++j) {
      for (Index at = matrix.starts[order[j]]; at < matrix.starts[order[j] + 1]; ++at) {
        const Index i = position[matrix.columns[at]];
        if (i >= j) panel(place[i], k) += matrix.values[at];
      }
      floors[j] += threshold * panel(k, k);
    }
    while (!updates.empty() && &pattern_.supernodes[updates.back().node->parent] == &node) {
      const std::vector<Index> places = places_in_parent(pattern_, *updates.back().node);
      const double* owed = updates.back().values.data();
      for (std::size_t k = 0; k < places.size(); ++k, owed += places.size()) {
        const Index shift = places[k] < node.width ? 0 : node.width;
        double* column = (shift == 0 ? panel : remainder).from(0, places[k] - shift).data;
        for (std::size_t i = k; i < places.size(); ++i) column[places[i] - shift] += owed[i];
      }
      updates.pop_back();
    }

    eliminate(panel, node.height, node.width, &floors[node.first], &reciprocals_[node.first],
              context);
    subtract_square(rest, rest, node.width, panel.from(node.width, 0), remainder, context);
    if (rest > 0) updates.push_back(std::move(own));
  }
}

std::vector<Index> Cholesky::pinned() const {
  std::vector<Index> pins;
  for (Index i = 0; i < size(); ++i) {
    if (reciprocals_[pattern_.position[i]] == 0) pins.push_back(i);
  }
  return pins;
}

template <class Use>
void Cholesky::sweep(Vectors<const double> in, Index count, bool half, const Context& context,
                     Use use) const {
  const Isa isa = active_isa();
  const Index batch = RESOLENS_KERNEL_FOR(isa, substitution_width)();
  const FactorView factor{size(),
                          static_cast<Index>(pattern_.supernodes.size()),
                          pattern_.supernodes.data(),
                          pattern_.position.data(),
                          pattern_.rows.data(),
                          values_.data(),
                          reciprocals_.data()};
  struct alignas(64) Line {
    double entries[8];
  };
  std::vector<std::unique_ptr<Line[]>> workspaces(context.thread_count());
  parallel_for(context, (count + batch - 1) / batch, [&](Index task, int worker) {
    auto& workspace = workspaces[worker];
    if (!workspace) workspace.reset(new Line[size() * batch / 8 + 1]);
    const Index first = task * batch, used = std::min(batch, count - first);
    double* solved = reinterpret_cast<double*>(workspace.get());
    RESOLENS_KERNEL_FOR(isa, substitute)(factor, in.from(first), used, half, solved);
    use(first, used, worker,
        [&](Index i) { return solved + (half ? i : factor.position[i]) * batch; });
  });
}

void Cholesky::solve(Vectors<const double> in, Vectors<double> out, Index count, bool half,
                     const Context& context) const {
  sweep(in, count, half, context, [&](Index first, Index used, int, auto solved) {
    const Vectors<double> own = out.from(first);
    for (Index i = 0; i < size(); ++i) {
      const double* row = solved(i);
      prefetch(own, i, used, size());
      for (Index k = 0; k < used; ++k) own.data[i * own.entry_step + k * own.vector_step] = row[k];
    }
  });
}

void Cholesky::row_dots(Vectors<const double> in, Index count, bool squared, double* sums,
                        const Context& context) const {
  std::vector<std::vector<double>> partial(context.thread_count());
  sweep(in, count, false, context, [&](Index first, Index used, int worker, auto solved) {
    const Vectors<const double> own = in.from(first);
    partial[worker].resize(size());
    for (Index i = 0; i < size(); ++i) {
      const double *row = solved(i), *other = squared ? row : own.data + i * own.entry_step;
      const Index step = squared ? 1 : own.vector_step;
      prefetch(own, i, used, size());
      partial[worker][i] += dot(row, other, step, used);
    }
  });
  std::fill_n(sums, size(), 0.0);
  for (const std::vector<double>& own : partial) {
    for (std::size_t i = 0; i < own.size(); ++i) sums[i] += own[i];
  }
}

// From the root down, with Z = W⁻¹ on a supernode's own (1) and foreign (2) rows and
// X = L₂₁L₁₁⁻¹:  Z₂₁ = −Z₂₂X  and  Z₁₁ = L₁₁⁻ᵀL₁₁⁻¹ − XᵀZ₂₁.
void Cholesky::inverse_diagonal(double* out, const Context& context) const {
  struct Front {
    Index supernode;
    std::vector<double> values;
  };
  std::vector<Front> ancestors;
  std::vector<double> diagonal(size());
  for (Index s = pattern_.supernodes.size() - 1; s >= 0; --s) {
    if (context.poll) context.poll();
    const Supernode& node = pattern_.supernodes[s];
    const Index width = node.width, rest = node.height - width;
    const int height = node.height;
    Front own{s, std::vector<double>(node.height * node.height)};
    const Dense inverse{own.values.data(), height};

    while (!ancestors.empty() && ancestors.back().supernode != node.parent) ancestors.pop_back();
    const std::vector<Index> places = places_in_parent(pattern_, node);
    for (Index k = 0; k < rest; ++k) {
      const double* column =
          &ancestors.back().values[places[k] * pattern_.supernodes[node.parent].height];
      for (Index i = 0; i < rest; ++i) inverse(width + i, width + k) = column[places[i]];
    }

    // [I; L₂₁]·L₁₁⁻¹, without the rows of pinned unknowns.
    const Dense panel{const_cast<double*>(&values_[node.values]), height};
    std::vector<double> storage(panel.data, panel.data + node.height * width);
    const Dense solved{storage.data(), height}, lower = solved.from(width, 0);
    for (Index k = 0; k < width; ++k) {
      std::fill_n(&solved(0, k), width, 0.0);
      solved(k, k) = reciprocals_[node.first + k] != 0;
    }
    divide("N", height, width, panel, solved);

    const Dense coupling = inverse.from(width, 0);
    add_product("N", "N", rest, width, rest, -1, inverse.from(width, width), lower, coupling);
    add_product("T", "N", width, width, width, 1, solved, solved, inverse);
    add_product("T", "N", width, width, rest, -1, lower, coupling, inverse);
    for (Index k = 0; k < width; ++k) {
      diagonal[node.first + k] = inverse(k, k);
      for (Index i = width; i < height; ++i) inverse(k, i) = inverse(i, k);
    }
    ancestors.push_back(std::move(own));
  }
  for (Index i = 0; i < size(); ++i) out[i] = diagonal[pattern_.position[i]];
}

}  // namespace resolens
