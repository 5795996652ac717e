// Columns in 3D. A reading whose electrodes are all clear of a cell takes a product Gauss rule
// through the volume, of the order that its nearest electrode needs. The few others take the flux
// through the cell's faces. All four terms of a reading share one rule, so that the errors of the
// terms cancel as the terms do.
#include <utility>

#include "halfspace_integrator.hpp"

namespace resolens::halfspace {
namespace {

// Corners of each face, with the right-hand normal pointing out of a cell of positive size.
constexpr int kTetrahedronFaces[4][4] = {{0, 2, 1}, {0, 1, 3}, {1, 2, 3}, {0, 3, 2}};
constexpr int kHexahedronFaces[6][4] = {{0, 3, 2, 1}, {4, 5, 6, 7}, {0, 1, 5, 4},
                                        {1, 2, 6, 5}, {2, 3, 7, 6}, {3, 0, 4, 7}};
// The error of an integral in single precision, relative to the size of its integrand.
constexpr double kSingleRounding = 5e-7;

double longest_edge(const Cell& cell) {
  const bool tetrahedron = cell.corners == 4;
  const int faces = tetrahedron ? 4 : 6, sides = tetrahedron ? 3 : 4;
  double longest = 0;
  for (int face = 0; face < faces; ++face) {
    const int* ring = tetrahedron ? kTetrahedronFaces[face] : kHexahedronFaces[face];
    for (int i = 0; i < sides; ++i) {
      longest = std::max(longest, square(cell.point[ring[i]] - cell.point[ring[(i + 1) % sides]]));
    }
  }
  return std::sqrt(longest);
}

// The spread of a hexahedron's Jacobian determinant over its mean; huge if it nearly folds.
double distortion(const Cell& cell, double signed_volume) {
  double least = HUGE_VAL, most = 0;
  for (int i = 0; i < 27; ++i) {
    const double jacobian = trilinear(cell, i % 3 / 2.0, i / 3 % 3 / 2.0, i / 9 / 2.0).jacobian;
    least = std::min(least, jacobian / signed_volume);
    most = std::max(most, jacobian / signed_volume);
  }
  return least < 0.05 * most ? 1e100 : most - least < 1e-13 ? 0 : most - least;
}

// The pairs and electrodes of some readings, each listed once.
class Selection {
 public:
  explicit Selection(const Readings& readings)
      : readings_(readings), place_(readings.n_pairs(), -1), seen_(readings.n_electrodes() + 1) {}

  void select(const std::vector<int>& chosen) {
    for (const int pair : numbers) place_[pair] = -1;
    numbers.clear();
    pairs.clear();
    electrodes.clear();
    std::fill(seen_.begin(), seen_.end(), 0);
    for (const int reading : chosen) {
      for (const int electrode : readings_.abmn[reading].at) seen_[electrode] = 1;
      for (const int pair : readings_.terms[reading].at) {
        if (pair == 0 || place_[pair] >= 0) continue;
        place_[pair] = static_cast<int>(pairs.size());
        numbers.push_back(pair);
        pairs.push_back(readings_.pairs[pair]);
      }
    }
    for (int electrode = 0; electrode < readings_.n_electrodes(); ++electrode) {
      if (seen_[electrode]) electrodes.push_back(electrode);
    }
  }
  /// Where a pair stands in `pairs`, or -1.
  int place(int pair) const { return place_[pair]; }

  std::vector<int> numbers, electrodes;
  std::vector<Pair> pairs;

 private:
  const Readings& readings_;
  std::vector<int> place_;
  std::vector<char> seen_;
};

class VolumeIntegrator final : public Integrator {
 public:
  explicit VolumeIntegrator(const Job& job)
      : job_(job),
        readings_(job.readings),
        rules_(readings_.electrodes, job.budget),
        selection_(readings_),
        too_near_(readings_.n_electrodes()),
        levels_(readings_.n_electrodes() + 1),
        slots_(readings_.count()),
        marked_(readings_.count()),
        shares_(readings_.n_electrodes()) {
    for (const Point& at : readings_.electrodes) {
      all_electrodes_.push_back(static_cast<int>(all_electrodes_.size()));
      positions_.insert(positions_.end(), {at.x, at.y, at.z});
    }
    for (int reading = 0; reading < readings_.count(); ++reading) {
      own_slots_.push_back({{reading + 1, 0, 0, 0}});
    }
  }

  void integrate(const Index* cells, int count, void* const* columns) override {
    for (int i = 0; i < kGroup; ++i) describe(i, cells[std::min(i, count - 1)]);
    const Budget& budget = job_.budget;
    const double size = RESOLENS_KERNEL_FOR(job_.isa, choose_levels)(
        {&shape_, positions_.data(), budget.poles.data(), budget.partners.data(),
         budget.dipoles.data(), readings_.n_electrodes(), budget.relative, too_near_.data(),
         levels_.data()});
    single_ = job_.single && size * kSingleRounding < 0.25 && within_float_range();
    integrate_through_volumes(columns);

    unsigned near_cells = 0;
    for (const unsigned bits : too_near_) near_cells |= bits;
    for (int i = 0; i < count; ++i) {
      if (near_cells >> i & 1) integrate_over_faces(i, columns[i]);
    }
  }

 private:
  void describe(int lane, Index index) {
    const Cell& cell = cells_[lane] = job_.cells[index];
    const Box box = cell.box();
    const double volume = signed_volumes_[lane] = job_.cells.signed_size(cell);
    int axis = 0;
    for (const auto coordinate : {&Point::x, &Point::y, &Point::z}) {
      shape_.low[axis][lane] = box.low.*coordinate;
      shape_.high[axis++][lane] = box.high.*coordinate;
    }
    shape_.volume[lane] = std::abs(volume);
    shape_.length[lane] = longest_edge(cell);
    const bool affine = cell.corners == 4 || job_.cells.is_grid();
    shape_.distortion[lane] = affine ? 0 : distortion(cell, volume);
  }

  bool within_float_range() const {
    return *std::min_element(shape_.volume, shape_.volume + kGroup) > 1e-24;
  }

  // A tetrahedron is a collapsed cube, whose Jacobian the Gauss-Jacobi weights take up.
  void make_points(int order) {
    const bool tetrahedra = cells_[0].corners == 4;
    const Rule &rule_u = gauss_rules(tetrahedra ? 2 : 0)[order], &rule_w = gauss_rules()[order];
    const Rule& rule_v = gauss_rules(tetrahedra ? 1 : 0)[order];
    points_.resize(order * order * order);
    for (int lane = 0; lane < kGroup; ++lane) {
      Cell cell = cells_[lane];
      const Point origin{shape_.low[0][lane], shape_.low[1][lane], shape_.low[2][lane]};
      for (int c = 0; c < cell.corners; ++c) cell.point[c] = cell.point[c] - origin;
      const Point* p = cell.point;
      GroupPoint* point = points_.data();
      for (int i = 0; i < order; ++i) {
        for (int j = 0; j < order; ++j) {
          for (int k = 0; k < order; ++k, ++point) {
            const double u = rule_u.node[i], v = rule_v.node[j], w = rule_w.node[k];
            const double volume = shape_.volume[lane];
            const Mapped at =
                tetrahedra
                    ? Mapped{between(between(between(p[0], p[1], w), p[2], v), p[3], u), 6 * volume}
                : job_.cells.is_grid() ? Mapped{{u * p[6].x, v * p[6].y, w * p[6].z}, volume}
                                       : trilinear(cell, u, v, w);
            point->offset[0][lane] = at.point.x;
            point->offset[1][lane] = at.point.y;
            point->offset[2][lane] = at.point.z;
            point->weight[lane] =
                rule_u.weight[i] * rule_v.weight[j] * rule_w.weight[k] * std::abs(at.jacobian);
          }
        }
      }
    }
  }

  // A reading reads four fields and a pair two, so pairs pay only where readings share them.
  static bool by_pairs(Index pairs, Index readings) { return pairs < 2 * readings; }

  void integrate_through_volumes(void* const* columns) {
    const Index row_bytes = kGroup * (single_ ? sizeof(float) : sizeof(double));
    const Index n_data = readings_.count(), n_electrodes = readings_.n_electrodes();
    char* table = table_.room<char>((2 * n_data + 1) * row_bytes);
    std::fill_n(table, row_bytes, 0);
    void* scratch = fields_.room<char>((n_electrodes + 1) * 3 * kPointsAtOnce * row_bytes);
    int filled = 1;
    const auto add_rows = [&](int level, const std::vector<int>& used, const Pair* pairs,
                              const Quad* readings, Index count) {
      make_points(level);
      RESOLENS_KERNEL_FOR(job_.isa, integrate_volumes)
      ({shape_.low, points_.data(), static_cast<int>(points_.size()), positions_.data(),
        used.data(), static_cast<int>(used.size()), readings_.n_electrodes(), pairs, readings,
        static_cast<int>(count), single_, scratch, table + filled * row_bytes});
      filled += static_cast<int>(count);
    };

    const Quad* slots = slots_.data();
    const auto [lowest, highest] = std::minmax_element(levels_.begin(), levels_.end() - 1);
    if (*lowest == *highest && by_pairs(readings_.n_pairs() - 1, n_data)) {
      add_rows(*lowest, all_electrodes_, &readings_.pairs[1], nullptr, readings_.n_pairs() - 1);
      slots = readings_.terms.data();
    } else if (*lowest == *highest) {
      add_rows(*lowest, all_electrodes_, nullptr, readings_.abmn.data(), n_data);
      slots = own_slots_.data();
    } else {
      sort_by_level();
      for (int level = *lowest; level <= *highest; ++level) {
        const std::vector<int>& chosen = by_level_[level];
        if (chosen.empty()) continue;
        selection_.select(chosen);
        if (by_pairs(selection_.pairs.size(), chosen.size())) {
          for (const int reading : chosen) {
            for (int i = 0; i < 4; ++i) {
              const int pair = readings_.terms[reading].at[i];
              slots_[reading].at[i] = pair == 0 ? 0 : filled + selection_.place(pair);
            }
          }
          add_rows(level, selection_.electrodes, selection_.pairs.data(), nullptr,
                   selection_.pairs.size());
        } else {
          quads_.clear();
          for (const int reading : chosen) {
            slots_[reading] = {{filled + static_cast<int>(quads_.size()), 0, 0, 0}};
            quads_.push_back(readings_.abmn[reading]);
          }
          add_rows(level, selection_.electrodes, nullptr, quads_.data(), quads_.size());
        }
      }
    }
    RESOLENS_KERNEL_FOR(job_.isa, combine_terms)
    ({table, single_, slots, readings_.factors.data(), readings_.count(), columns, job_.single});
  }

  void sort_by_level() {
    for (auto& chosen : by_level_) chosen.clear();
    for (int reading = 0; reading < readings_.count(); ++reading) {
      const int* own = readings_.abmn[reading].at;
      by_level_[std::max({levels_[own[0]], levels_[own[1]], levels_[own[2]], levels_[own[3]]})]
          .push_back(reading);
    }
  }

  void make_surface(int lane) {
    const Cell& cell = cells_[lane];
    const bool tetrahedron = cell.corners == 4;
    const int faces = tetrahedron ? 4 : 6, sides = tetrahedron ? 3 : 4;
    surface_.clear();
    for (int face = 0; face < faces; ++face) {
      const int* ring = tetrahedron ? kTetrahedronFaces[face] : kHexahedronFaces[face];
      Point corners[4];
      for (int i = 0; i < sides; ++i) corners[i] = cell.point[ring[i]];
      if (signed_volumes_[lane] < 0) std::reverse(corners, corners + sides);
      rules_.add_face(corners, sides, surface_);
    }
    while (surface_.x.size() % kGroup != 0) {
      surface_.add({surface_.x[0], surface_.y[0], surface_.z[0]}, {});
    }
  }

  // Replaces the entries of the readings that have an electrode too near for a volume rule.
  void integrate_over_faces(int lane, void* column) {
    near_readings_.clear();
    for (const int electrode : all_electrodes_) {
      if (!(too_near_[electrode] >> lane & 1)) continue;
      for (const int reading : readings_.readings_of[electrode]) {
        if (!std::exchange(marked_[reading], 1)) near_readings_.push_back(reading);
      }
    }
    selection_.select(near_readings_);
    make_surface(lane);
    const int n_pairs = static_cast<int>(selection_.pairs.size());
    fluxes_.resize(n_pairs);
    RESOLENS_KERNEL_FOR(job_.isa, integrate_surface)
    ({surface_.x.data(), surface_.y.data(), surface_.z.data(), surface_.normal_x.data(),
      surface_.normal_y.data(), surface_.normal_z.data(), static_cast<int>(surface_.x.size()),
      positions_.data(), selection_.electrodes.data(),
      static_cast<int>(selection_.electrodes.size()), readings_.n_electrodes(),
      selection_.pairs.data(), n_pairs,
      fields_.room<double>((Index{3} * readings_.n_electrodes() + n_pairs) * kGroup),
      fluxes_.data(), shares_.data()});

    find_enclosed(cells_[lane], readings_.electrodes, enclosed_);
    for (const int electrode : enclosed_) {
      for (const int pair : readings_.pairs_of[electrode]) {
        const int place = selection_.place(pair);
        if (place >= 0) fluxes_[place] += 0.5 * shares_[electrode] * readings_.potentials[pair];
      }
    }
    for (const int reading : near_readings_) {
      marked_[reading] = 0;
      const auto term = [&](int which) {
        const int pair = readings_.terms[reading].at[which];
        return pair == 0 ? 0 : fluxes_[selection_.place(pair)];
      };
      const double value = readings_.factors[reading] * ((term(0) - term(1)) - (term(2) - term(3)));
      if (job_.single) {
        static_cast<float*>(column)[reading] = static_cast<float>(value);
      } else {
        static_cast<double*>(column)[reading] = value;
      }
    }
  }

  const Job job_;
  const Readings& readings_;
  BoundaryRules rules_;
  Selection selection_;
  std::vector<double> positions_;
  std::vector<int> all_electrodes_;
  std::vector<Quad> own_slots_;

  // The group in hand.
  Cell cells_[kGroup];
  double signed_volumes_[kGroup];
  GroupShape shape_;
  bool single_ = false;
  std::vector<unsigned> too_near_;
  std::vector<unsigned char> levels_;
  std::vector<int> by_level_[kMaxLevel + 1];
  std::vector<Quad> slots_, quads_;
  std::vector<GroupPoint> points_;
  Scratch fields_, table_;

  // The cell in hand.
  SurfacePoints surface_;
  std::vector<int> near_readings_, enclosed_;
  std::vector<char> marked_;
  std::vector<double> fluxes_, shares_;
};

}  // namespace

std::unique_ptr<Integrator> volume_integrator(const Job& job) {
  return std::make_unique<VolumeIntegrator>(job);
}

}  // namespace resolens::halfspace
