"""From the filtered image to the mask that objects, centrelines and meshes are all made from."""
