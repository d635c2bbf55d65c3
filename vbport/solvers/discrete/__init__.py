"""Search under the limits that are not convex, such as a maximum number of assets."""
