"""What all formats share: decoding, versions and atomic writes."""
