"""What a control engineer would use otherwise, to compare with."""
