"""Files made from an appraisal."""
