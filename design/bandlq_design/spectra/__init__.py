"""Where the eigenvalues of a large linear map lie."""
