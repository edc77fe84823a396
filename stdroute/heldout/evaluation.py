"""Release 1.0 defined these names here, and programs and pickles may say so."""

from stdroute.analyses.held_out.evaluation import evaluate

__all__ = ["evaluate"]
