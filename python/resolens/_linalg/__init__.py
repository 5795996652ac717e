"""Linear algebra that knows neither physics nor appraisal."""
