"""Short ways from a site and its parameters to what the methods take."""

from grids.search import Search
from jobs.dispatch.curve import Workspace
from jobs.dispatch.features import Goal
from jobs.dispatch.routing import Task
from jobs.model.problem import Problem


def task_of(site, params, **search):
    return Task.of(Problem.of(site, params), Goal.of(params), Workspace(Search(**search)))


def refusal(method, site, params):
    return method.refusal(task_of(site, params))
