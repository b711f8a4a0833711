"""What is known beside a series: weather forecasts, and generation by source."""
