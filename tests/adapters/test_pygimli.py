"""from_pygimli on small, real inversions. The truth is what pyGIMLi itself does with the data."""

import logging
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.sparse as sp

import resolens as rl

pg = pytest.importorskip("pygimli")
ert = pytest.importorskip("pygimli.physics.ert")
traveltime = pytest.importorskip("pygimli.physics.traveltime")
pg.setLogLevel(logging.ERROR)


def section(regions=lambda x, z: 2):
    grid = pg.createGrid(np.arange(-1.0, 9), [-3, -2, -1, -0.5, 0])
    grid.setCellMarkers([regions(*centre[:2]) for centre in np.array(grid.cellCenters())])
    return pg.meshtools.appendTriangleBoundary(grid, xbound=10, ybound=10, marker=1)


def layers(x, z):
    return 2 if z > -1 else 3


def blocks(x, z):
    return 2 if z > -1 else 3 if x < 4 else 4 if x < 6 else 5


def volume():
    x, y, z = [-6, -1, 0.5, 1.5, 2.5, 4, 9], [-6, -1, 0.5, 2, 7], [-7, -2, -1, 0]
    grid = pg.createGrid(
        np.union1d(x, [0, 1, 2, 3]), np.union1d(y, [0, 1]), z, worldBoundaryMarker=True
    )
    inside = (np.abs(np.array(grid.cellCenters()) - [1.5, 0.5, -1]) < [2.5, 1.5, 1]).all(axis=1)
    grid.setCellMarkers(1 + inside)
    return grid


def ert_manager(mesh, cured=True, **options):
    data = ert.createData(np.arange(8.0), "dd")
    if mesh.dim() == 3:
        for number in range(8):
            data.setSensorPosition(number, [number % 4, number // 4, 0])
        # So coarse a mesh gets the sign of weak readings wrong, and pyGIMLi drops that sign.
        data.remove(np.abs(ert.geometricFactors(data, dim=3)) > 50)
    data["k"] = ert.geometricFactors(data, dim=3)
    data["rhoa"] = 100 * np.exp(0.4 * np.sin(np.arange(data.size())))
    data["err"] = np.linspace(0.02, 0.06, data.size())
    manager = ert.ERTManager(data, verbose=False, **options)
    if cured:
        manager.fop._core.setThreadCount(1)
    manager.setMesh(mesh)
    return manager


def ray_manager(mesh=None):
    """In milliseconds: pyGIMLi's Jacobian takes slownesses within 1e-4 of each other for equal."""
    depths = -np.arange(0.0, 5)
    data = traveltime.createCrossholeData([[x, z] for x in (0.0, 4.0) for z in depths])
    distances = traveltime.shotReceiverDistances(data, full=True)
    data["t"] = distances * (1 + 0.1 * np.sin(np.arange(data.size())))
    data["err"] = np.linspace(0.02, 0.06, data.size())
    manager = traveltime.TravelTimeManager(data, verbose=False)
    manager.setMesh(mesh or pg.createGrid(np.arange(5.0), depths[::-1]))
    return manager


def inverted(manager, **options):
    if isinstance(manager, traveltime.TravelTimeManager):
        options["useGradient"] = False
    manager.invert(**{"lam": 7.0, "maxIter": 2, "verbose": False} | options)
    return manager


def several_regions():
    manager = ert_manager(section(layers))
    manager.inv.setRegularization(3, modelControl=3.0, zWeight=0.3, limits=[10, 1000])
    manager.inv.setInterRegionConstraint(2, 3, 0.5)
    return manager


def single_and_fixed():
    manager = ert_manager(section(blocks))
    manager.inv.setRegularization(4, single=True)
    manager.inv.setRegularization(5, fix=100.0)
    return manager


def triangles():
    return pg.meshtools.refineQuad2Tri(pg.createGrid(np.arange(5.0), np.arange(-4.0, 1)))


CASES = {
    "z weight": lambda: inverted(ert_manager(section()), zWeight=0.2),
    "several regions": lambda: inverted(several_regions()),
    "single and fixed": lambda: inverted(single_and_fixed()),
    "blocky and robust": lambda: inverted(
        ert_manager(section()), blockyModel=True, robustData=True
    ),
    "second order": lambda: inverted(ray_manager(), cType=2),
    "geostatistical": lambda: inverted(ray_manager(), correlationLengths=[3, 1]),
    "3D": lambda: inverted(ert_manager(volume()), zWeight=0.5, maxIter=1),
    "travel time": lambda: inverted(ray_manager(triangles()), zWeight=0.5),
}


@pytest.fixture(scope="module")
def regions():
    manager = CASES["several regions"]()
    return manager, rl.from_pygimli(manager)


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else np.array(matrix)


def in_result_order(manager, values):
    markers = np.array(manager.paraDomain.cellMarkers())
    return np.array(values)[markers] if len(markers) == len(values) else np.array(values)


def exact_steps(core):
    core.setLineSearch(False)
    core.setCGLSTolerance(1e-15)
    core.setMaxCGLSIter(2000)


@pytest.mark.parametrize("case", CASES)
def test_the_problem_predicts_the_hosts_next_step(case):
    manager = CASES[case]()
    problem = rl.from_pygimli(manager)
    core = manager.inv.inv

    def parameters():
        return in_result_order(manager, core.transModel().trans(core.model()))

    before = parameters()
    residual = np.array(
        core.transData().trans(core.data()) - core.transData().trans(core.response())
    )
    data = residual + problem.jacobian @ before
    predicted = rl.gsvd(problem).solve(data, problem.lam)
    exact_steps(core)
    core.oneStep()
    miss = np.linalg.norm(parameters() - predicted) / np.linalg.norm(predicted - before)
    assert miss < 1e-6

    sizes = np.array(manager.paraDomain.cellSizes())
    sizes = np.bincount(manager.paraDomain.cellMarkers(), sizes)
    np.testing.assert_allclose(problem.mesh.sizes, in_result_order(manager, sizes))


@pytest.mark.parametrize(
    ("make", "background", "place", "limit"),
    [
        (lambda: ert_manager(section(layers), sr=False), 100.0, [3.5, -0.75], 2e-3),
        (lambda: ert_manager(volume(), sr=False), 100.0, [1.25, 0.25, -0.5], 2e-3),
        (ray_manager, 1.0, [1.5, -1.5], 2e-3),
    ],
    ids=["2D", "3D", "travel time"],
)
def test_a_spike_comes_out_as_its_column_predicts(make, background, place, limit):
    """Without singularity removal, pyGIMLi's Jacobian is exact even on these coarse meshes."""
    manager, height = make(), 1e-4
    domain = manager.paraDomain
    cell = domain.findCell(place).id()
    # A background with some structure, so that no two ray paths tie.
    start = background * np.exp(0.3 * np.random.default_rng(1).random(manager.fop.parameterCount))
    spiked = start.copy()
    spiked[domain.cell(cell).marker()] *= np.exp(height)
    manager.data["t" if background == 1 else "rhoa"] = manager.fop.response(spiked)
    exact_steps(manager.inv.inv)
    inverted(manager, startModel=start, isReference=True, zWeight=0.4, lam=3.0, maxIter=1)

    image = in_result_order(manager, np.log(np.array(manager.inv.inv.model()) / start)) / height
    column = rl.appraise(rl.from_pygimli(manager)).columns([cell])[:, 0]
    miss = np.linalg.norm(image - column) / np.linalg.norm(column)
    assert miss < limit


def test_lam_is_the_cores_and_not_the_default(regions):
    manager, problem = regions
    assert (manager.inv.lam, problem.lam) == (20, 7)
    assert rl.from_pygimli(manager.inv, lam=3).lam == 3


def test_cooling_is_reported_unless_lam_is_given():
    manager = inverted(ray_manager(), lam=8.0, lambdaFactor=0.5)
    with pytest.warns(rl.ResolensWarning, match="last step had 4 "):
        assert rl.from_pygimli(manager).lam == 2
    with warnings.catch_warnings(action="error", category=rl.ResolensWarning):
        assert rl.from_pygimli(manager, lam=4).lam == 4


def test_the_stale_jacobian_and_stale_potentials_are_not_used(regions):
    manager, problem = regions
    stale = in_result_order(manager, manager.inv.jacobianMatrix(numpy_matrix=True).T).T
    assert np.linalg.norm(stale - problem.jacobian) > 0.02 * np.linalg.norm(stale)
    manager.fop.response(np.linspace(20, 500, problem.n_cells))
    np.testing.assert_allclose(rl.from_pygimli(manager).jacobian, problem.jacobian, atol=1e-12)


@pytest.mark.parametrize("case", ["blocky and robust", "travel time"])
def test_the_host_is_left_as_it_was(case):
    manager = CASES[case]()
    core, forward = manager.inv.inv, manager.fop

    def state():
        probe = np.arange(1.0, forward.parameterCount + 1)
        parts = (core.model(), core.response(), core.cWeight(), core.error(), manager.model)
        products = (forward.jacobian().mult(probe), forward.constraints().mult(probe))
        return np.concatenate([*parts, *products, [core.getLambda(), manager.inv.lam]])

    before = state()
    problem = rl.from_pygimli(manager)
    np.testing.assert_array_equal(state(), before)
    assert sp.issparse(problem.jacobian) == (case == "travel time")


def test_an_all_zero_jacobian_is_refused_with_the_cure():
    manager = inverted(ert_manager(section(), cured=False), maxIter=1)
    stored = manager.fop.jacobian()
    # Machines with many cores do not fall into this trap by themselves.
    stored.assign(pg.Matrix(np.zeros(stored.shape)))
    with pytest.raises(rl.InputError, match=r"all zero.*setThreadCount"):
        rl.from_pygimli(manager)


def test_results_are_in_cell_order_for_both_plots(regions):
    manager, problem = regions
    domain = manager.paraDomain
    assert (np.diff(np.array(domain.cellMarkers())) < 0).any()
    np.testing.assert_allclose(problem.mesh.centers, np.array(domain.cellCenters())[:, :2])
    result = rl.appraise(problem)
    result.plot()
    ax, _ = pg.show(domain, result.resolution, ax=plt.subplots()[1])
    np.testing.assert_array_equal(ax.collections[0].get_array(), result.resolution)
    plt.close("all")


def test_a_single_value_region_has_its_whole_size(tmp_path):
    manager = CASES["single and fixed"]()
    result = rl.appraise(rl.from_pygimli(manager))
    single = manager.paraDomain.findCell([4.5, -1.5]).marker()
    assert result.n_cells == 36 - 4 - 3
    np.testing.assert_allclose(result.mesh.centers[single], [5, -2])
    assert result.radius[single] == pytest.approx(np.sqrt(4 / np.pi / result.resolution[single]))
    spread = manager.paraModel(result.resolution.copy())
    np.testing.assert_array_equal(result.resolution[result.mesh.zone], spread)

    result.save(tmp_path / "a.npz")
    result.to_vtk(tmp_path / "a.vtu")
    assert rl.io.read_mesh(tmp_path / "a.vtu").n_cells == 32
    drawn = rl.load(tmp_path / "a.npz").plot().axes[0].collections[0].get_array()
    np.testing.assert_array_equal(drawn.data, spread)
    plt.close("all")


def linear(kind=None, **options):
    matrix = np.random.default_rng(0).random((6, 4))
    forward = pg.frameworks.LinearModelling(pg.Matrix(matrix))
    inversion = (kind or pg.Inversion)(fop=forward)
    inversion.run(matrix @ [1, 2, 3, 4.0], 0.01, startModel=np.ones(4), maxIter=2, **options)
    return inversion, matrix


def test_an_inversion_without_a_mesh():
    inversion, matrix = linear(lam=2.0)
    problem = rl.from_pygimli(inversion)
    assert problem.mesh is None
    np.testing.assert_allclose(problem.jacobian, matrix * np.array(inversion.model))


def test_constraints_of_any_matrix_type():
    matrix = np.random.default_rng(0).random((20, 16))
    manager = ray_manager()
    manager.inv.setRegularization(C=pg.Matrix(matrix))
    np.testing.assert_allclose(dense(rl.from_pygimli(inverted(manager)).constraints), matrix)


def test_prisms_leave_the_problem_without_a_mesh():
    mesh = pg.meshtools.extrudeMesh(triangles(), a=[0.0, 1.0])
    forward = pg.frameworks.PriorModelling(mesh, np.array(mesh.cellCenters())[::3])
    inversion = pg.Inversion(fop=forward)
    inversion.run(np.linspace(1, 2, 11), 0.01, startModel=1.0, maxIter=1)
    with pytest.warns(rl.ResolensWarning, match="TriPrism"):
        assert rl.from_pygimli(inversion).mesh is None


def test_what_is_unsupported_is_named():
    with pytest.raises(rl.InputTypeError, match="not ndarray"):
        rl.from_pygimli(np.eye(2))
    with pytest.raises(rl.InputError, match="not been run"):
        rl.from_pygimli(ray_manager())
    with pytest.raises(rl.InputError, match="Marquardt"):
        rl.from_pygimli(linear(pg.frameworks.MarquardtInversion)[0])
    with pytest.raises(rl.InputError, match="GaussNewtonInversion"):
        rl.from_pygimli(pg.frameworks.inversion.GaussNewtonInversion())
    manager = inverted(ert_manager(section()), maxIter=1)
    manager.fop.setComplex(True)
    with pytest.raises(rl.InputError, match="complex"):
        rl.from_pygimli(manager)


def test_changes_after_the_run_are_refused():
    manager = inverted(ray_manager())
    data = pg.DataContainer(manager.data)
    data["g"] = np.array(data["g"])[::-1].copy()
    data["s"] = np.zeros(data.size())
    manager.fop.setData(data)
    with pytest.raises(rl.InputError, match="changed after the run"):
        rl.from_pygimli(manager)
