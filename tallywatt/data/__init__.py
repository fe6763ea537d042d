"""Users' data: series, meter exports, readings and networks."""
