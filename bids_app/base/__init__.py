"""What every package uses: errors, limits, seeds, arrays, threads and compiling."""
