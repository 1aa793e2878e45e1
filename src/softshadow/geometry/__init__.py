"""Shapes in space: meshes, their poses, the unit frame, and surfaces from clouds and grids."""
