"""How far a scan may be accelerated: a full scan is undersampled, and lesions are put into it and looked for."""
