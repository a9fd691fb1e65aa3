"""Why a case has no answer."""
