"""Ready-made EconML estimators, set up for the action and kernel of each stage."""

from typing import Any, Literal

from pydantic import Field, PositiveInt

from dynmpe import Fitted, OptionError, Options, Rows
from dynmpe_econml.outcome import fit_outcome, needs_curvature


class Backend(Options):
    """What the ready-made learners share. Each supplies `_estimator`."""

    first_stage: Literal["boosting", "linear"] = Field(
        "boosting", description="the models that predict the return and the action from history"
    )
    cv: int = Field(2, ge=2, le=20, description="EconML's own cross-fitting folds")

    def fit_outcome(self, rows: Rows) -> Fitted:
        """Estimate `q` from the estimator's first stages and its conditional effect."""
        return fit_outcome(self._estimator(rows), rows)

    def _estimator(self, rows: Rows) -> Any:
        raise NotImplementedError

    def _regressor(self) -> Any:
        from sklearn.ensemble import HistGradientBoostingRegressor
        from sklearn.linear_model import Ridge

        if self.first_stage == "linear":
            return Ridge()
        return HistGradientBoostingRegressor(**_BOOSTING)

    def _classifier(self) -> Any:
        from sklearn.ensemble import HistGradientBoostingClassifier
        from sklearn.linear_model import LogisticRegression

        if self.first_stage == "linear":
            return LogisticRegression(max_iter=1000)
        return HistGradientBoostingClassifier(**_BOOSTING | {"learning_rate": 0.05})

    def _dml_settings(self, rows: Rows, degree: int | None = 1) -> dict[str, Any]:
        from sklearn.multioutput import MultiOutputRegressor
        from sklearn.preprocessing import PolynomialFeatures

        settings = {"model_y": self._regressor(), "cv": self.cv}
        if rows.history.space.levels is not None:
            return settings | {"model_t": self._classifier(), "discrete_treatment": True}
        degree = degree or (2 if needs_curvature(rows) else 1)
        if degree > 1:
            settings["treatment_featurizer"] = PolynomialFeatures(degree, include_bias=False)
        several = degree > 1 or rows.action.ndim > 1
        model = MultiOutputRegressor(self._regressor()) if several else self._regressor()
        return settings | {"model_t": model}


class Polynomial(Backend):
    """A backend whose effect may be a polynomial in a continuous action."""

    degree: int | None = Field(
        None, ge=1, le=5, description="degree in the action; by default 2 for a diffusion, else 1"
    )


class LinearEffects(Polynomial):
    """EconML's LinearDML: the action's effect is linear in the covariates."""

    def _estimator(self, rows: Rows) -> Any:
        from econml.dml import LinearDML

        return LinearDML(**self._dml_settings(rows, self.degree))


class CausalForest(Polynomial):
    """EconML's CausalForestDML: a forest finds how the action's effect varies."""

    trees: PositiveInt = Field(48, description="trees in the causal forest")
    leaf: PositiveInt = Field(25, description="the fewest units in a leaf")

    def _estimator(self, rows: Rows) -> Any:
        from econml.dml import CausalForestDML

        return CausalForestDML(
            **self._dml_settings(rows, self.degree),
            n_estimators=self.trees,
            min_samples_leaf=self.leaf,
            inference=False,
            subforest_size=1,
            n_jobs=1,
        )


class NonParametric(Backend):
    """EconML's NonParamDML: boosted trees fit the slope of one numeric or binary action."""

    def _estimator(self, rows: Rows) -> Any:
        from econml.dml import NonParamDML

        return NonParamDML(**self._dml_settings(rows), model_final=_effect_model())


class DoublyRobust(Backend):
    """EconML's DRLearner: boosted trees fit the effect of each level of a discrete action."""

    min_propensity: float = Field(
        0.02, gt=0, lt=0.5, description="the floor on a level's probability within DRLearner"
    )

    def _estimator(self, rows: Rows) -> Any:
        from econml.dr import DRLearner

        if rows.history.space.levels is None:
            raise OptionError(
                f"DRLearner (econml-dr) needs a discrete action, but "
                f"{rows.history.space.names[0]!r} is continuous. Use econml-linear or "
                "econml-forest."
            )
        return DRLearner(
            model_propensity=self._classifier(),
            model_regression=self._regressor(),
            model_final=_effect_model(),
            min_propensity=self.min_propensity,
            cv=self.cv,
        )


# No early stopping: its random split would break clusters up.
_BOOSTING = {"max_iter": 40, "learning_rate": 0.15, "max_leaf_nodes": 6, "early_stopping": False}


def _effect_model() -> Any:
    """Slow, shallow boosting: the targets of a final stage are mostly noise."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    return HistGradientBoostingRegressor(
        max_iter=20, learning_rate=0.05, max_depth=2, min_samples_leaf=50, early_stopping=False
    )
