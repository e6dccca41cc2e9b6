"""The variational inequality, and the problems that reduce to it or extend it."""
