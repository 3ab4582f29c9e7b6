"""The former home of these names."""

from jobs.dispatch.kernel import TooIntricateError, refusal

__all__ = ["TooIntricateError", "refusal"]
