"""Matrix equations of small plants and of patches, by dense algebra."""
