"""A dispatcher's files as trips: stop lists, pallet manifests, and VROOM's and OSRM's JSON."""
