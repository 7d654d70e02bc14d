"""When each detector was set: columns of usage, and dates of deployment."""
