"""Line curves up in time."""
