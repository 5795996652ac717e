#include "resolens/cgls.hpp"

#include <algorithm>
#include <string>
#include <type_traits>

#include "common.hpp"

namespace resolens::bindings {
namespace {

// The array shares the entries, so it stays valid even if a traceback keeps it.
template <class T>
Array<T> shared_array(const Block<T>& block) {
  const py::capsule owner(new Block<T>(block),
                          [](void* kept) { delete static_cast<Block<T>*>(kept); });
  return Array<T>({block.rows, block.cols}, block.data(), owner);
}

template <class T>
Array<T> exact_array(py::handle value, int dimensions) {
  require(py::isinstance<Array<T>>(value), "an array has the wrong type or layout");
  auto array = py::reinterpret_borrow<Array<T>>(value);
  require(array.ndim() == dimensions, "an array has the wrong number of dimensions");
  return array;
}

// A view for reading; the caller keeps the array alive.
template <class T>
Block<T> borrowed_block(py::handle value) {
  if (value.is_none()) return {};
  const Array<T> array = exact_array<T>(value, 2);
  return {array.shape(0), array.shape(1), {const_cast<T*>(array.data()), [](T*) {}}};
}

template <class T, class... Extra>
Block<T> call(py::handle function, const Block<T>& in, Extra... extra) {
  const py::gil_scoped_acquire gil;
  const Array<T> argument = shared_array(in);
  argument.attr("setflags")(false);
  const Array<T> returned = exact_array<T>(function(argument, extra...), 2);
  Block<T> out(returned.shape(0), returned.shape(1));
  std::copy_n(returned.data(), out.size(), out.data());
  return out;
}

// From None, an array, (rows, cols, forward, adjoint) or (rows, cols, starts, columns, values).
template <class T>
Operator<T> as_operator(const Context& context, py::handle value) {
  if (value.is_none()) return {};
  if (py::isinstance<py::array>(value)) {
    using Single = std::conditional_t<std::is_same_v<T, double>, float, std::complex<float>>;
    const auto array = py::reinterpret_borrow<py::array>(value);
    const bool single = py::isinstance<py::array_t<Single>>(array);
    require(array.ndim() == 2 && (single || py::isinstance<py::array_t<T>>(array)),
            "a dense operator must be a matrix in single or double precision");
    return dense_operator<T>(context, {array.data(), array.shape(0), array.shape(1),
                                       array.strides(0), array.strides(1), single});
  }
  require(py::isinstance<py::tuple>(value), "an operator must be an array or a tuple");
  const auto parts = py::reinterpret_borrow<py::tuple>(value);
  const auto rows = parts[0].cast<Index>(), cols = parts[1].cast<Index>();
  if (parts.size() == 4) {
    const py::handle forward = parts[2], adjoint = parts[3];
    return {rows, cols, [forward](const Block<T>& in) { return call(forward, in); },
            [adjoint](const Block<T>& in) { return call(adjoint, in); }};
  }
  const auto starts = exact_array<Index>(parts[2], 1);
  const auto columns = exact_array<std::int32_t>(parts[3], 1);
  const auto values = exact_array<T>(parts[4], 1);
  require(rows >= 0 && starts.size() == rows + 1 && columns.size() == starts.data()[rows] &&
              values.size() == columns.size(),
          "the arrays of a sparse matrix do not match");
  return csr_operator<T>(context, {rows, cols, starts.data(), columns.data(), values.data()});
}

template <class T>
py::tuple solve(py::handle jacobian, const Array<double>& weights, py::handle constraints,
                py::handle precision, std::vector<double> lams, py::handle preconditioner,
                bool dominates, py::handle data, py::handle model, const std::string& quantity,
                double tol, Index max_iterations, std::uint64_t seed, int threads,
                py::handle on_iteration) {
  const Context context = interruptible(threads);
  LeastSquares<T> system{as_operator<T>(context, jacobian),
                         {weights.data(), weights.data() + weights.size()},
                         as_operator<double>(context, constraints),
                         as_operator<double>(context, precision),
                         std::move(lams),
                         {},
                         dominates};
  if (!preconditioner.is_none()) {
    system.preconditioner = [preconditioner](const Block<T>& in, Index index) {
      return call(preconditioner, in, index);
    };
  }
  const RightHandSides<T> sides{borrowed_block<T>(data), borrowed_block<T>(model)};
  CglsOptions options{Quantity::solution, tol, max_iterations, seed, {}};
  if (quantity != "solution") {
    require(quantity == "image" || quantity == "filtered", "unknown quantity");
    options.quantity = quantity == "image" ? Quantity::image : Quantity::filtered;
  }
  if (!on_iteration.is_none()) {
    options.on_iteration = [on_iteration] {
      const py::gil_scoped_acquire gil;
      on_iteration();
    };
  }
  CglsResult<T> result;
  {
    const py::gil_scoped_release released;
    result = cgls(context, system, sides, options);
  }
  constexpr const char* kStatus[] = {"converged", "iteration_limit", "stagnated", "singular"};
  return py::make_tuple(kStatus[static_cast<int>(result.status)], shared_array(result.columns),
                        result.errors, result.iterations);
}

template <class T>
void define_solve(py::module_& module, const char* name) {
  module.def(name, solve<T>, py::kw_only(), py::arg("jacobian"), py::arg("weights").noconvert(),
             py::arg("constraints"), py::arg("precision"), py::arg("lams"),
             py::arg("preconditioner"), py::arg("dominates"), py::arg("data"), py::arg("model"),
             py::arg("quantity"), py::arg("tol"), py::arg("max_iterations"), py::arg("seed"),
             py::arg("threads"), py::arg("on_iteration"));
}

const Submodule registered("cgls", [](py::module_& module) {
  define_solve<double>(module, "solve_real");
  define_solve<Complex>(module, "solve_complex");
});

}  // namespace
}  // namespace resolens::bindings
