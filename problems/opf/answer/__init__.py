"""From a solve to a confirmed answer, and its tables, files and words."""

from ipxframe.problems.opf.answer.answer import Answer as Answer
