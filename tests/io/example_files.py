"""The contents of small valid files, for the tests of the readers and of column roles."""

import numpy as np

from tests.simulation.genotypes import labelled

# In every format, T is the effect allele of rs7 at 3:500, with beta 0.5 and P 0.01.
FORMATS = {
    "PLINK 1.9": ("CHR SNP BP A1 F_A F_U A2 CHISQ P OR", "3 rs7 500 T 0.2 0.1 C 6.6 0.01 1.648721"),
    "PLINK 2, ALT": ("#CHROM POS ID REF ALT A1 TEST BETA SE P", "3 500 rs7 C T T ADD 0.5 0.2 0.01"),
    "PLINK 2, REF": ("#CHROM POS ID REF ALT A1 TEST OR LOG(OR)_SE LOG10_P", "3 500 rs7 T C T ADD 1.648721 0.2 2"),
    "PLINK 2, OMITTED": ("#CHROM POS ID REF ALT A1 OMITTED BETA NEG_LOG10_P", "3 500 rs7 T C T C 0.5 2"),
    "REGENIE": ("CHROM GENPOS ID ALLELE0 ALLELE1 TEST BETA SE LOG10P EXTRA", "3 500 rs7 C T ADD 0.5 0.2 2 NA"),
    "SAIGE": (
        "CHR POS MarkerID Allele1 Allele2 AF_Allele2 BETA Tstat p.value p.value.NA",
        "3 500 rs7 C T .2 .5 9 .01 .3",
    ),
    "BOLT-LMM": ("SNP CHR BP GENPOS ALLELE1 ALLELE0 BETA P_BOLT_LMM_INF P_BOLT_LMM", "rs7 3 500 7 T C 0.5 0.3 1.0E-02"),
    "METAL": ("MarkerName Allele1 Allele2 Effect StdErr P-value Direction Chr BP", "rs7 t c 0.5 0.2 0.01 +- 3 500"),
    "METAL, logs": ("MarkerName Allele1 Allele2 Effect StdErr log(P) Chr BP", "rs7 t c 0.5 0.2 -2 3 500"),
    "fastGWA": ("CHR SNP POS A1 A2 N AF1 BETA SE P", "3 rs7 500 T C 900 0.2 0.5 0.2 0.01"),
    "GCTA": ("SNP A1 A2 freq b se p N", "rs7 T C 0.2 0.5 0.2 0.01 900"),
    "GWAS Catalog": (
        "chromosome base_pair_location effect_allele other_allele beta odds_ratio p_value rsid variant_id",
        "3 500 T C NA 1.648721 0.01 rs7 3_500_C_T",
    ),
    "FinnGen": ("#chrom pos ref alt rsids pval mlogp beta sebeta", "3 500 C T rs7 0.01 2 0.5 0.2"),
    "PGC": ("hg19chrc snpid a1 a2 bp or se p", "chr3 rs7 T C 500 1.648721 0.2 0.01"),
    "GEMMA": ("chr rs ps n_miss allele1 allele0 af beta se p_wald p_lrt", "3 rs7 500 0 T C 0.2 0.5 0.2 0.01 0.02"),
    "MTAG": ("SNP CHR BP A1 A2 Z mtag_beta mtag_se mtag_pval", "rs7 3 500 T C 2.5 0.5 0.2 0.01"),
    "SNPTEST": (
        "rsid chromosome position alleleA alleleB all_total frequentist_add_pvalue frequentist_add_beta_1",
        "rs7 03 500 C T 900 0.01 0.5",
    ),
    "GIANT": ("MarkerName Chr Pos Allele1 Allele2 b SE p", "rs7 3 500 T C 0.5 0.2 0.01"),
    "Pan-UKB": (
        "rsid chr pos ref alt beta_meta se_meta neglog10_pval_meta beta_EUR se_EUR neglog10_pval_EUR",
        "rs7 3 500 C T 0.5 0.2 2 0.1 0.2 0.2",
    ),
    "Hail": ("locus alleles rsid beta standard_error p_value", '3:500 ["C","T"] rs7 0.5 0.2 0.01'),
    "Neale lab": ("variant rsid minor_allele minor_AF beta se pval", "3:500:C:T rs7 C 0.2 0.5 0.2 0.01"),
    "EPACTS": ("#CHROM BEG END MARKER_ID rsid PVALUE BETA SEBETA", "3 500 500 3:500_C/T_rs7 rs7 0.01 0.5 0.2"),
    "RAREMETALWORKER": ("#CHROM POS ID REF ALT ALT_EFFSIZE PVALUE", "3 500 rs7 C T 0.5 0.01"),
    "REGENIE, --htp": (
        "Name rsid Chr Pos Ref Alt Model Effect LCI_Effect UCI_Effect Pval",
        "v rs7 3 500 C T ADD-FIRTH 1.648721 1.11 2.44 0.01",
    ),
    "GWAS-VCF": (
        "##fileformat=VCFv4.2\n#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT trait",
        "3 500 rs7 C T . PASS . ES:SE:LP:SS:ID 0.5:0.2:2:900:3:500",
    ),
}
ROWS = [
    ["SNP", "CHR", "BP", "A1", "A2", "BETA", "SE", "P", "INFO"],
    ["rs1", "1", "1000", "A", "G", "-0.25", "0.125", "0.0455", "0.9"],
    ["rs2", "23", "2000", "CA", "C", "0.5", "0.01", "3e-450", "0.8"],
    ["rs3", "22", "3000", "T", "C", "NA", "NA", "NA", "0.7"],
]
TEXT = "".join("\t".join(row) + "\n" for row in ROWS)
MAGMA = "7\t1\t1001\t2000\t+\n12\t23\t501\t900\t-\n"
LD = labelled(np.array([[1, 0.5, -0.25], [0.5, 1, 0.125], [-0.25, 0.125, 1]]))
PAIRS = "CHR_A SNP_A CHR_B SNP_B R\n1 rs0 1 rs1 0.5\n1 rs0 1 rs2 -0.25\n1 rs1 1 rs2 0.125\n"
