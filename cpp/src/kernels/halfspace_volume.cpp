// 3D kernels. Fields are evaluated once for each electrode and point; a pair is a dot product.
#include "halfspace_simd.hpp"

namespace resolens::RESOLENS_ISA {
namespace {

using namespace halfspace;

constexpr double kUnitCurrent = 0.25 / 3.14159265358979323846;

// An n-point Gauss rule errs by kGaussError[n − 1] · (length / r)^2n of an integrand that falls as
// 1/r⁶, the product of two dipole fields: (n!)⁴ (2n + 5)! / (5! (2n + 1) ((2n)!)³).
constexpr double kGaussError[kMaxLevel] = {1.75, 0.7, 0.165, 0.0292, 0.00431};

template <class T>
constexpr int kVectors = kGroup / kLanes<T>;

// Values for the cells of a group.
template <class T>
struct Row {
  Vector<T> part[kVectors<T>];
};

template <class T>
inline Vector<T> narrowed(const double* values) {
  Vector<T> result;
  for (int lane = 0; lane < kLanes<T>; ++lane) result[lane] = static_cast<T>(values[lane]);
  return result;
}

// A coordinate as the sum of two numbers, so that differences are accurate in single precision.
template <class T>
struct Split {
  Vector<T> high, low;

  void set(const double* values) {
    high = narrowed<T>(values);
    for (int lane = 0; lane < kLanes<T>; ++lane) {
      low[lane] = static_cast<T>(values[lane] - high[lane]);
    }
  }
  Vector<T> minus(double value) const {
    const T leading = static_cast<T>(value);
    if constexpr (sizeof(T) == sizeof(double)) return high - leading;
    return (high - leading) + (low - static_cast<T>(value - leading));
  }
};

// fields[electrode][point][axis] = −∇u times the root of the weight.
template <class T, int Points>
void evaluate_gradients(const VolumeProducts& job, const GroupPoint* points, Row<T>* fields) {
  for (int part = 0; part < kVectors<T>; ++part) {
    const int cell = part * kLanes<T>;
    Split<T> origin[3];
    Vector<T> offset[Points][3], weight[Points];
    for (int axis = 0; axis < 3; ++axis) origin[axis].set(job.origin[axis] + cell);
    for (int p = 0; p < Points; ++p) {
      for (int axis = 0; axis < 3; ++axis) {
        offset[p][axis] = narrowed<T>(points[p].offset[axis] + cell);
      }
      weight[p] = static_cast<T>(kUnitCurrent) * root(narrowed<T>(points[p].weight + cell));
    }
    for (int i = 0; i < job.n_used; ++i) {
      const double* at = job.electrodes + 3 * job.used[i];
      const Vector<T> x = origin[0].minus(at[0]), y = origin[1].minus(at[1]);
      const Vector<T> z = origin[2].minus(at[2]), mirror_z = origin[2].minus(-at[2]);
      Row<T>* field = fields + Size{job.used[i]} * 3 * Points;
      for (int p = 0; p < Points; ++p, field += 3) {
        const Vector<T> dx = x + offset[p][0], dy = y + offset[p][1], dz = z + offset[p][2];
        const Vector<T> flat = dx * dx + dy * dy, squared = flat + dz * dz;
        const Vector<T> direct = weight[p] / (squared * root(squared));
        Vector<T> mirror = direct, mirror_dz = dz;
        if (at[2] != 0) {
          mirror_dz = mirror_z + offset[p][2];
          const Vector<T> mirror_squared = flat + mirror_dz * mirror_dz;
          mirror = weight[p] / (mirror_squared * root(mirror_squared));
        }
        field[0].part[part] = dx * (direct + mirror);
        field[1].part[part] = dy * (direct + mirror);
        field[2].part[part] = dz * direct + mirror_dz * mirror;
      }
    }
  }
}

template <class T, int Points>
void add_points(const VolumeProducts job, int first) {
  constexpr int kTerms = 3 * Points;
  Row<T>* fields = static_cast<Row<T>*>(job.scratch);
  evaluate_gradients<T, Points>(job, job.points + first, fields);
  for (int term = 0; term < kTerms; ++term) fields[Size{job.n_electrodes} * kTerms + term] = {};

  const auto field = [&](int electrode) { return fields + Size{electrode} * kTerms; };
  const auto accumulate = [&](int slot, auto product) {
    Row<T>& row = static_cast<Row<T>*>(job.table)[slot];
#pragma GCC unroll 8
    for (int part = 0; part < kVectors<T>; ++part) {
      Vector<T> sum = product(0, part);
#pragma GCC unroll 12
      for (int term = 1; term < kTerms; ++term) sum += product(term, part);
      row.part[part] = first == 0 ? sum : sum + row.part[part];
    }
  };
  for (int slot = 0; job.pairs && slot < job.count; ++slot) {
    const Row<T>*a = field(job.pairs[slot].first), *m = field(job.pairs[slot].second);
    accumulate(slot, [&](int term, int part) { return a[term].part[part] * m[term].part[part]; });
  }
  for (int slot = 0; job.readings && slot < job.count; ++slot) {
    const int* own = job.readings[slot].at;
    const Row<T>*a = field(own[0]), *b = field(own[1]), *m = field(own[2]), *n = field(own[3]);
    accumulate(slot, [&](int term, int part) {
      return (a[term].part[part] - b[term].part[part]) * (m[term].part[part] - n[term].part[part]);
    });
  }
}

template <class T>
void add_all_points(const VolumeProducts& job) {
  int first = 0;
  for (; first + kPointsAtOnce <= job.n_points; first += kPointsAtOnce) {
    add_points<T, kPointsAtOnce>(job, first);
  }
  for (; first < job.n_points; ++first) add_points<T, 1>(job, first);
}

inline double total(Doubles values) {
  double sum = 0;
  for (int lane = 0; lane < kLanes<double>; ++lane) sum += values[lane];
  return sum;
}

}  // namespace

double choose_levels(const LevelChoice& job) {
  const GroupShape& shape = *job.shape;
  const Doubles zero = {}, one = broadcast(1.0);
  Doubles greatest = zero;
  for (int electrode = 0; electrode < job.n_electrodes; ++electrode) {
    Doubles highest = one;
    unsigned too_near = 0;
    for (int cell = 0; cell < kGroup; cell += kLanes<double>) {
      Doubles squared = broadcast(1e-60);
      for (int axis = 0; axis < 3; ++axis) {
        const double at = job.electrodes[3 * electrode + axis];
        const Doubles gap = larger(
            larger(load(shape.low[axis] + cell) - at, at - load(shape.high[axis] + cell)), zero);
        squared += gap * gap;
      }
      const Doubles inverse = 1 / squared, length = load(shape.length + cell);
      const Doubles own = 4 * kUnitCurrent * kUnitCurrent * load(shape.volume + cell) * inverse;
      const Doubles poles =
          own * smaller(job.poles[electrode] * inverse, broadcast(job.partners[electrode]));
      const Doubles size = smaller(poles, own * inverse * inverse * job.dipoles[electrode]);
      const Doubles ratio = length * length * inverse, distortion = load(shape.distortion + cell);
      Doubles error = larger(size, broadcast(1 / job.relative)) * (ratio + distortion * distortion);
      error *= distortion > 0 ? 2 * one : one;
      Doubles level = one;
      for (int order = 0; order < kMaxLevel; ++order, error *= ratio) {
        level += error * kGaussError[order] > 1 ? one : zero;
      }
      const auto failed = level > kMaxLevel;
      if (largest(level) > kMaxLevel) {
        for (int lane = 0; lane < kLanes<double>; ++lane) {
          if (failed[lane]) too_near |= 1u << (cell + lane);
        }
      }
      highest = larger(highest, failed ? one : level);
      greatest = larger(greatest, failed ? zero : poles);
    }
    job.too_near[electrode] = too_near;
    job.levels[electrode] = static_cast<unsigned char>(largest(highest));
  }
  return largest(greatest);
}

void integrate_volumes(const VolumeProducts& job) {
  job.single ? add_all_points<float>(job) : add_all_points<double>(job);
}

void integrate_surface(const SurfaceFluxes& given) {
  const SurfaceFluxes job = given;
  // The potential and its weighted inward derivative at kGroup points, and the sum of the latter.
  struct Field {
    Row<double> value, slope;
    Doubles share;
  };
  Field* fields = reinterpret_cast<Field*>(job.scratch);
  Doubles* sums = reinterpret_cast<Doubles*>(fields + job.n_electrodes);
  for (int i = 0; i < job.n_used; ++i) fields[job.used[i]].share = Doubles{};
  for (int pair = 0; pair < job.n_pairs; ++pair) sums[pair] = Doubles{};

  for (int first = 0; first < job.n_points; first += kGroup) {
    for (int i = 0; i < job.n_used; ++i) {
      const double* at = job.electrodes + 3 * job.used[i];
      Field& field = fields[job.used[i]];
      for (int part = 0; part < kVectors<double>; ++part) {
        const int point = first + part * kLanes<double>;
        const Doubles dx = load(job.x + point) - at[0], dy = load(job.y + point) - at[1];
        const Doubles flat = dx * dx + dy * dy;
        const Doubles outward = dx * load(job.normal_x + point) + dy * load(job.normal_y + point);
        Doubles value = {}, slope = {};
        const auto add_source = [&](double z, double strength) {
          const Doubles dz = load(job.z + point) - z, inverse = 1 / root(flat + dz * dz);
          const Doubles potential = strength * inverse;
          value += potential;
          slope += potential * (inverse * inverse) * (outward + dz * load(job.normal_z + point));
        };
        add_source(at[2], at[2] == 0 ? 2 * kUnitCurrent : kUnitCurrent);
        if (at[2] != 0) add_source(-at[2], kUnitCurrent);
        field.value.part[part] = value;
        field.slope.part[part] = slope;
        field.share += slope;
      }
    }
    for (int pair = 0; pair < job.n_pairs; ++pair) {
      const Field &a = fields[job.pairs[pair].first], &m = fields[job.pairs[pair].second];
      Doubles sum = {};
      for (int part = 0; part < kVectors<double>; ++part) {
        sum += a.value.part[part] * m.slope.part[part];
        sum += a.slope.part[part] * m.value.part[part];
      }
      sums[pair] += sum;
    }
  }
  for (int i = 0; i < job.n_used; ++i) job.shares[job.used[i]] = total(fields[job.used[i]].share);
  for (int pair = 0; pair < job.n_pairs; ++pair) job.fluxes[pair] = -0.5 * total(sums[pair]);
}

}  // namespace resolens::RESOLENS_ISA
