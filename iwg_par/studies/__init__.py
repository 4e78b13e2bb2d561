"""What a user asks for, each as a short sequence of steps over the core."""
