"""The engine that runs in this process, on Arrow and NumPy. It needs no Java and never imports PySpark."""
