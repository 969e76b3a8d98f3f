"""Where bytes come from: files, folders, globs and URIs."""
