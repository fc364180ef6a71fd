"""Arrow's files and streams, which Feather and Hugging Face's datasets are too."""
