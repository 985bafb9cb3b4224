"""What a dataset is made of, declared once for studies, stores and analyses."""
