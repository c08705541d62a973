"""Speed, memory and long statistical studies. Run each as `python -m benchmarks.NAME`."""
