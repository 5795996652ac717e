"""Problems from the finished inversions of other packages, one module for each host."""
