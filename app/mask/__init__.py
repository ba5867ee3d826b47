"""The mask step: from a filtered image to the voxels that objects, centrelines and meshes are made of."""
