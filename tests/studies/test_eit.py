import dataclasses
import json

import numpy as np
import pytest
from matplotlib import pyplot

import resolens as rl
from resolens._cli import main
from tests.gallery import dense_formulas


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("eit")


@pytest.fixture(scope="module")
def study(folder):
    return rl.studies.eit(12, checkpoint=folder)


def test_set_up_has_the_published_counts(study):
    survey = study.survey
    assert (survey.n_electrodes, survey.n_data, study.mesh.n_cells) == (34, 334, 783)
    assert np.linalg.norm(np.diff(survey.electrodes, axis=0), axis=1) == pytest.approx(0.5)
    assert (survey.abmn[:, [1, 3]] - survey.abmn[:, [0, 2]] == 2).all()
    assert study.mesh.sizes == pytest.approx(0.25**2)
    assert set(study.resistivity) == {100, 200}


def test_both_inversions_fit_alike(study):
    assert [result.chi2 for result in study.inversions.values()] == pytest.approx([1, 1], abs=3e-3)
    assert study.findings["both_recover_body"].holds


def test_ensembles_are_close_to_their_linear_limits(study):
    smooth = study.inversions["smooth"]
    exact = dense_formulas(smooth.problem, smooth.lam)
    limits = {
        "data": exact.noise_std,
        "prior": np.sqrt(exact.posterior_std**2 - exact.noise_std**2),
    }
    for name, ensemble in study.ensembles.items():
        assert (ensemble.n_members, ensemble.n_failed) == (12, 0)
        assert np.median(ensemble.std / limits[name]) == pytest.approx(1, abs=1 / np.sqrt(2 * 12))


def test_verdicts_follow_the_figures(study):
    def verdict(name, data, prior):
        options = {"perturb": "data", "lam": 1.0, "seed": 0, "mesh": None}
        ensembles = {
            key: rl.nonlinear.Ensemble(models, np.ones(len(models)), {}, **options)
            for key, models in (("data", data), ("prior", prior))
        }
        return dataclasses.replace(study, ensembles=ensembles).findings[name].holds

    normal = np.random.default_rng(0).standard_normal((60, 783))
    assert study.findings["prior_above_data"].holds
    assert not verdict("prior_above_data", 2 * normal, normal)
    assert verdict("gaussian_histograms", normal, normal)
    assert not verdict("gaussian_histograms", normal, np.exp(normal))
    assert not verdict("linear_like_monte_carlo", normal, normal)


def test_figure_and_text_show_everything(study):
    figure = study.plot()
    titles = " ".join(ax.get_title() for ax in figure.axes)
    pyplot.close(figure)
    assert (titles.count("Monte Carlo std"), titles.count("12 members")) == (2, 2)
    text = repr(study)
    assert "Reconstructed" in text
    assert all(finding.claim in text for finding in study.findings.values())


def test_command_resumes_and_prints_the_same_figures(study, folder, capsys):
    assert main(["study", "eit", "--n-members", "12", "--checkpoint", str(folder), "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == study.as_dict()


@pytest.mark.parametrize(
    "flags",
    [
        ["--n-members", "3"],
        ["--lam", "gcv"],
        ["--workers", "0"],
        ["--plot", "figure.txt"],
        ["--checkpoint", "no/such/folder"],
    ],
)
def test_command_refuses_bad_flags_in_one_line(flags, capsys):
    assert main(["study", "eit", *flags]) == 2
    assert capsys.readouterr().err.count("\n") == 1
