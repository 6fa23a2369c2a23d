"""What a real book adds to the job: covers, alterations, exits and claims."""
