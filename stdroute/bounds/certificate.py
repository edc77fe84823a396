"""Release 1.0 defined these names here, and programs and pickles may say so."""

from stdroute.analyses.certify.certificate import Certificate, certify

__all__ = ["Certificate", "certify"]
