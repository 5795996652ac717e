#include "resolens/dense.hpp"

#include <algorithm>
#include <tuple>
#include <vector>

#include "resolens/blas.hpp"

namespace resolens {
namespace {

using Complex = std::complex<double>;

// Smaller pieces spend too much of their time packing their operands.
constexpr Index kStrip = 256;
constexpr Index kMostRows = 1024;
constexpr Index kVectors = 768;

auto routines(double) { return std::tuple(blas().dgemm, blas().dsyrk, blas().dtrsm); }
auto routines(Complex) { return std::tuple(blas().zgemm, blas().zherk, blas().ztrsm); }

Index parts(Index count, Index most) { return (count + most - 1) / most; }

}  // namespace

template <class T>
void add_gram(Matrix<T> target, Matrix<const T> x, bool by_rows, double sign,
              const Context& context) {
  struct Tile {
    Index row, column;
    int height, width;
  };
  std::vector<Tile> tiles;
  const Index size = target.rows, strips = parts(size, kStrip);
  for (Index strip = 0; strip < strips; ++strip) {
    const Index first = size * strip / strips;
    const int width = size * (strip + 1) / strips - first;
    for (Index row = 0; row < first; row += kMostRows) {
      tiles.push_back({row, first, static_cast<int>(std::min(kMostRows, first - row)), width});
    }
    tiles.push_back({first, first, width, width});
  }
  // The small tiles come last, to fill the gaps.
  const auto work = [](const Tile& tile) {
    return tile.height * (tile.row == tile.column ? 1 : 2);
  };
  std::stable_sort(tiles.begin(), tiles.end(),
                   [&](const Tile& a, const Tile& b) { return work(a) > work(b); });

  const int depth = by_rows ? x.columns : x.rows, x_stride = x.stride, stride = target.stride;
  const char *first = by_rows ? "N" : "C", *second = by_rows ? "C" : "N";
  const auto vectors = [&](Index index) { return by_rows ? x.at(index, 0) : x.at(0, index); };
  parallel_for(context, tiles.size(), [&](Index index, int) {
    const auto [gemm, herk, trsm] = routines(T{});
    const Tile tile = tiles[index];
    T* out = target.at(tile.row, tile.column);
    if (tile.row == tile.column) {
      const double one = 1;
      herk("U", first, &tile.width, &depth, &sign, vectors(tile.row), &x_stride, &one, out,
           &stride);
    } else {
      const T factor = sign, one = 1;
      gemm(first, second, &tile.height, &tile.width, &depth, &factor, vectors(tile.row), &x_stride,
           vectors(tile.column), &x_stride, &one, out, &stride);
    }
  });
}

template <class T>
void divide(Matrix<T> x, Matrix<const T> upper, bool left, const Context& context) {
  const Index count = left ? x.columns : x.rows;
  const Index tasks = count > kStrip ? 2 * parts(count, 2 * kVectors) : 1;
  const int size = upper.rows, upper_stride = upper.stride, stride = x.stride;
  parallel_for(context, tasks, [&](Index task, int) {
    const auto trsm = std::get<2>(routines(T{}));
    const Index first = count * task / tasks;
    const int own = count * (task + 1) / tasks - first;
    const T one = 1;
    trsm(left ? "L" : "R", "U", left ? "C" : "N", "N", left ? &size : &own, left ? &own : &size,
         &one, upper.data, &upper_stride, left ? x.at(0, first) : x.at(first, 0), &stride);
  });
}

template void add_gram(Matrix<double>, Matrix<const double>, bool, double, const Context&);
template void add_gram(Matrix<Complex>, Matrix<const Complex>, bool, double, const Context&);
template void divide(Matrix<double>, Matrix<const double>, bool, const Context&);
template void divide(Matrix<Complex>, Matrix<const Complex>, bool, const Context&);

}  // namespace resolens
