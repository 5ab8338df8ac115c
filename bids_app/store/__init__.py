"""Our own files: the output folder, its writer and its reader."""
