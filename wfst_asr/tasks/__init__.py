"""What else a pipeline can do: alignment, spotting, batches, enrolment, new words."""
