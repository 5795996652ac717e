// Potentials and sensitivities of 2.5D finite elements, for real or complex conductivity.
//
// For each wavenumber k the system is A_k = sum over elements of
// conductivity[cell] * (stiffness + factors[k][group] * mass), which is symmetric but not
// Hermitian.
#pragma once

#include <memory>

#include "resolens/threads.hpp"

namespace resolens::fem {

constexpr int kElementNodes = 6;

/// A discretised survey. The arrays are row-major, and are read only while a Plan is being built.
struct Description {
  Index n_nodes, n_elements, n_cells, n_groups, n_wavenumbers, n_electrodes, n_readings;
  /// (n_elements, 6), numbered in an order of elimination that keeps the factor sparse.
  const Index* nodes;
  /// (n_elements) each. Region 2c is cell c, and 2c + 1 the ground outside that takes its value.
  const Index *regions, *groups;
  /// (n_elements, 6, 6) each.
  const double *stiffness, *mass;
  /// (n_wavenumbers, n_groups) and (n_wavenumbers).
  const double *factors, *weights;
  /// (n_electrodes, 6) each: an electrode is a weighted sum of nodes.
  const Index* electrode_nodes;
  const double* electrode_weights;
  /// (n_readings, 4), with -1 for a remote electrode.
  const Index* abmn;
};

/// All that does not depend on the conductivity. Several threads may use one plan at once.
class Plan {
 public:
  /// Throws std::invalid_argument for an index that is out of range.
  explicit Plan(const Description& description);
  ~Plan();

  Index n_cells() const;
  Index n_readings() const;
  /// Doubles that the fields of one wavenumber take, if real.
  Index field_size() const;
  /// Doubles that each thread takes for its factor, if real.
  Index factor_size() const;

  /// Z = sum over k of weights[k] * (a - b)' inv(A_k) (m - n) for each reading.
  ///
  /// `parts` is 1 for real and 2 for complex numbers, in all three arrays. Unless `jacobian` is
  /// null, -dZ / dln(conductivity), of shape (n_readings, n_cells), is added to it. `fields` is
  /// then scratch for `batch` wavenumbers at a time: batch * parts * field_size() + kFieldSlack
  /// doubles.
  /// Without `outside`, a column leaves out the outer region of its cell.
  void solve(const Context& context, int parts, const double* conductivity, double* impedance,
             double* jacobian, bool outside, double* fields, Index batch) const;

  static constexpr Index kFieldSlack = 8;

 private:
  struct Data;
  std::unique_ptr<const Data> data_;
};

}  // namespace resolens::fem
