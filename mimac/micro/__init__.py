"""The continuous-time microsimulation."""
