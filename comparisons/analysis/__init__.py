"""The long run analysed and calibrated, and the same quantities measured on individuals."""
