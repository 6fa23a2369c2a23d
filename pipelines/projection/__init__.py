"""The best estimate and life risk, as steps of the job."""
