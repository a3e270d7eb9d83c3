"""What makes one plan better than another, as data that every solver and the discrete step read."""

from app.planning.objective.cost import Objective
from app.planning.objective.operator import OperatorObjective
from app.planning.objective.paper import PaperObjective
from app.planning.problem.problem import Problem

__all__ = ["objective_of"]


def objective_of(problem: Problem) -> Objective:
    return OperatorObjective(problem) if problem.options.objective_in_force == "operator" else PaperObjective(problem)
