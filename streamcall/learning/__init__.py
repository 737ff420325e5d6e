"""Learning damage, error rates and variation from the reads themselves, by one EM."""
