"""``.pcomb`` and ``combine``: signatures and help. Each method's own text is on its class."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal, Protocol, Unpack

import pandas as pd
from pandas.api.typing import DataFrameGroupBy, SeriesGroupBy

from .engine.adjust import AdjustOptions, adjust
from .engine.call import Call, call_to_combine, call_to_decorrelate, lead_names
from .engine.driver import run
from .engine.help import K_HELP, ONE_K_HELP, RESULT_HELP, WEIGHTS_HELP, documented, documented_method
from .engine.options import CombineOptions, DecorrelateOptions, K, Options, Part, Weights
from .engine.rows import explain, transform
from .engine.signals import find_signals
from .frames.inputs import Column, ColumnOptions, Columns, column_roles
from .gene_sets.enrich import enrich
from .gene_sets.options import EnrichOptions
from .genomics.tables import GeneSets
from .ld.sources.panel import Panel
from .plot import Plots

MethodName = Literal[
    "art", "rtp", "arta", "artp", "rank_gamma", "tpm", "fisher", "stouffer", "chisq", "pearson", "mudholkar_george",
    "simes", "sidak", "tippett", "bonferroni", "wilkinson", "cauchy", "harmonic", "omnibus", "lancaster", "berger",
    "holm_min", "rra", "ridge",
]  # fmt: skip
_ALL_OPTIONS = CombineOptions.__optional_keys__
_ROW_OPTIONS = _ALL_OPTIONS - {"lead_columns"}


@documented(_ALL_OPTIONS, K_HELP + WEIGHTS_HELP, RESULT_HELP)
def combine(
    data: Any, method: MethodName | Sequence[MethodName], k: K | None = None, **options: Unpack[CombineOptions]
) -> pd.DataFrame:
    """Combine the P-values of each group, by one method or several.

    This is ``data.pcomb.combine(...)`` in a form that type checkers can follow. The data is grouped, and
    its LD decomposed, once for all the methods. Each method's assumptions and formula are in its own
    help, such as ``help(df.pcomb.art)``.

    Parameters
    ----------
    data : groupby, DataFrame, Series or 1-D array
        Anything but a groupby is one group.
    method : str or list of str
        art, rtp, arta, artp, rank_gamma, tpm, fisher, stouffer, chisq, ridge, pearson, mudholkar_george, simes,
        sidak, tippett, bonferroni, wilkinson, cauchy, harmonic, omnibus, lancaster, berger, holm_min or rra.
    parts, rule, rank_weights, shape, tau, adaptive, signed, r
        The methods' own arguments. Each goes to the methods that take it.

    Examples
    --------
    >>> import pdcombine
    >>> pdcombine.combine([0.7, 0.07, 0.15, 0.12, 0.08, 0.09], ["art", "rtp"], k=4)[["method", "pvalue"]]
      method    pvalue
    0    art  0.044873
    1    rtp  0.047411
    """
    accessor = data.pcomb if isinstance(getattr(type(data), "pcomb", None), type) else Accessor(data, _InPandas())
    return accessor.combine(method, k, **options)


class Backend(Protocol):
    """What carries out the calls on one library's frames."""

    def run(self, data: Any, call: Call) -> pd.DataFrame: ...

    def adjust(self, data: Any, options: AdjustOptions) -> pd.DataFrame: ...

    def layout(self, data: Any) -> object:
        """A pandas object, which may have no rows, with the data's columns and grouping."""

    def in_memory(self, data: Any, purpose: str) -> object:
        """The data as pandas holds it, for a purpose such as "Plots need", or else an error."""


class _InPandas:
    """The Backend for data in memory."""

    adjust = staticmethod(adjust)

    def run(self, data: Any, call: Call) -> pd.DataFrame:
        return run(data, call).reported()

    def layout(self, data: Any) -> object:
        return data

    def in_memory(self, data: Any, purpose: str) -> object:
        return data


class Accessor:
    """Combine P-values by group: ``df.groupby("gene").pcomb.art(k=5)``. See each method's help."""

    def __init__(self, data: Any, backend: Backend) -> None:
        self._data = data  # pandas swallows an AttributeError raised here, so all checks come later
        self._backend = backend

    def _apply(self, method: object, options: Mapping[str, object], **own: object) -> pd.DataFrame:
        return self._backend.run(self._data, call_to_combine(method, {**own, **options}))

    @documented(_ALL_OPTIONS, K_HELP + WEIGHTS_HELP, RESULT_HELP)
    def combine(
        self, method: MethodName | Sequence[MethodName], k: K | None = None, **options: Unpack[CombineOptions]
    ) -> pd.DataFrame:
        """Apply several methods at once, grouping the data and decomposing its LD only once.

        Parameters
        ----------
        method : str or list of str
            Names of this accessor's methods. Each of their own arguments goes to those that take it.
            If the list also has stouffer, cauchy or harmonic, simes does not use ``weights``.

        Examples
        --------
        >>> import pandas as pd, pdcombine
        >>> pd.Series([0.01, 0.02, 0.6]).pcomb.combine(["art", "simes"], k=[1, 2])[["method", "k", "pvalue"]]
          method     k    pvalue
        0    art     1  0.029701
        1    art     2  0.005570
        2  simes  <NA>  0.030000
        """
        return self._apply(method, options, k=k)

    @documented(_ROW_OPTIONS, ONE_K_HELP + WEIGHTS_HELP)
    def transform(self, method: MethodName, k: float | None = None, **options: Unpack[CombineOptions]) -> pd.Series:
        """Each row's group P-value, as a Series on the input's index and in its order.

        Assumes what the method does. Use it in place of merging a result onto the rows. A row without a group gets
        NaN, and a group's note still causes a warning. Each P-value is repeated for every row of its group, so do not
        correct this Series for multiple testing: ``adjust`` the method's own result.

        Parameters
        ----------
        method : str
            The name of one method, such as "art". Its own arguments may follow, with one value each.

        Examples
        --------
        >>> import pandas as pd, pdcombine
        >>> rows = pd.DataFrame({"gene": ["A", "B", "A"], "pvalue": [0.01, 0.3, 0.2]})
        >>> rows.assign(gene_p=rows.groupby("gene").pcomb.transform("fisher"))
          gene  pvalue    gene_p
        0    A    0.01  0.014429
        1    B    0.30  0.300000
        2    A    0.20  0.014429
        """
        call = call_to_combine(method, {**options, "k": k})
        return transform(self._backend.in_memory(self._data, "transform() needs"), call)

    @documented(_ROW_OPTIONS, ONE_K_HELP + WEIGHTS_HELP)
    def explain(self, method: MethodName, k: float | None = None, **options: Unpack[CombineOptions]) -> pd.DataFrame:
        """What one method did with each row, as a frame on the input's index and in its order.

        Assumes what the method does. It shows which rows made a group's statistic, and why others were left out. It
        does not test the rows: for that, see ``adjust(screening=)``. For ``omnibus``, explain its parts. With
        ``ld``, give cauchy and chisq ``decorrelate=False``, since ``omnibus`` runs them on the observed rows.

        Parameters
        ----------
        method : str
            The name of one method, such as "art". Its own arguments may follow, with one value each.

        Returns
        -------
        DataFrame
            The group keys and the id column; ``pvalue`` and ``z`` as they were read, with a ``z`` of NaN if there is no
            sign; ``status``, which is "used" or says why not; ``pvalue_tested``, ``mlog10p_tested`` and ``z_tested``,
            after any direction, conditioning and decorrelation; ``rank``, of ``pvalue_tested`` in the group, from 1;
            and ``in_statistic``, which marks the k smallest (``k_best`` for an adaptive method), those up to the
            minimum of simes, those up to tau, or all the rows used. With ``weights``, also ``weight``.

        Examples
        --------
        >>> import pandas as pd, pdcombine
        >>> rows = pd.DataFrame({"gene": "A", "pvalue": [0.3, 0.01, None, 0.04]})
        >>> rows.groupby("gene").pcomb.explain("art", k=2)[["pvalue", "status", "rank", "in_statistic"]]
           pvalue         status  rank  in_statistic
        0    0.30           used     3         False
        1    0.01           used     1          True
        2     NaN  missing value  <NA>         False
        3    0.04           used     2          True
        """
        call = call_to_combine(method, {**options, "k": k})
        return explain(self._backend.in_memory(self._data, "explain() needs"), call)

    @documented(DecorrelateOptions.__optional_keys__)
    def decorrelate(self, **options: Unpack[DecorrelateOptions]) -> pd.DataFrame:
        r"""Turn each group's correlated z-scores into independent ones.

        Assumes signed z-scores whose correlation matrix is ``ld``. With its eigendecomposition Q Λ Qᵀ, the new
        z-scores are

        .. math::

            y = Q \Lambda^{-1/2} Q^\top z.

        Singular LD, or regularisation for reference LD, leaves fewer z-scores than rows. Each then belongs
        to one SNP, and the other rows have NaN. The result has the input's index, the group keys, the id
        column, ``z``, ``pvalue``, ``mlog10p`` and ``note``. The P-values are two-sided, unless ``alternative`` says
        otherwise.

        Examples
        --------
        >>> import pandas as pd, pdcombine
        >>> pd.DataFrame({"z": [2.0, 2.0]}).pcomb.decorrelate(ld=[[1, 0.6], [0.6, 1]])[["z", "pvalue"]]
                  z    pvalue
        0  1.581139  0.113846
        1  1.581139  0.113846

        References
        ----------
        Vsevolozhskaya, Hu and Zaykin (2019), Detecting weak signals by combining small P-values in genetic
        association studies, Frontiers in Genetics 10, 1051. The treatment of singular LD, and the regularisation, are
        ours.
        """
        return self._backend.run(self._data, call_to_decorrelate(options))

    @documented(_ALL_OPTIONS - {"n_tests", "axis"}, ONE_K_HELP + WEIGHTS_HELP)
    def signals(
        self,
        method: MethodName = "omnibus",
        *,
        threshold: float = 2.5e-6,
        by: Hashable | list[Hashable] = None,
        snps: pd.DataFrame | None = None,
        k: float | None = None,
        **options: Unpack[CombineOptions],
    ) -> pd.DataFrame:
        """A method's result for each gene, and the independent signals to which the significant ones belong.

        Assumes signed z-scores and their LD. The strongest gene is a signal's top gene, and the other significant
        genes are conditioned on its lead SNP. Those that stop being significant belong to that signal, and the search
        continues with the conditional results of the rest. A signal's top gene need not be the causal one.

        Parameters
        ----------
        method : str, default "omnibus"
            One method. ``k``, ``ld`` and the other options are as it takes them.
        threshold : float, default 2.5e-6
            The P-value up to which a gene is significant.
        by : name or list of names, optional
            Group keys, such as a trait, whose values are analysed apart.
        snps : DataFrame, optional
            The whole table of summary statistics, with the same columns as the grouped rows. A SNP outside every group
            can then be a signal. Without it, a causal SNP between two genes can count as two signals.

        Returns
        -------
        DataFrame
            The method's columns, and then ``signal`` (the SNP that explains the gene), ``independent`` (whether it
            is that signal's top gene), ``pvalue_given`` and ``mlog10p_given``. For an independent gene those two are
            conditioned on the stronger signals, and for any other also on its own. A gene that is not significant has
            none of them.

        Examples
        --------
        >>> import pandas as pd, pdcombine
        >>> snps = pd.DataFrame({"gene": ["A", "B", "C"], "snp": ["rs1", "rs2", "rs3"], "z": [9.0, 6.5, -6.0]})
        >>> ld = pd.DataFrame([[1, 0.7, 0], [0.7, 1, 0], [0, 0, 1]], index=snps["snp"], columns=snps["snp"])
        >>> snps.groupby("gene").pcomb.signals(ld=ld, ld_n=5000)[["gene", "signal", "independent"]]
          gene signal  independent
        0    A    rs1         True
        1    B    rs1        False
        2    C    rs3         True

        References
        ----------
        This search over genes is ours, and unpublished, as is its allowance for a reference panel.
        """
        call = call_to_combine(method, {**options, "k": k})
        return find_signals(self._backend.in_memory(self._data, "signals() needs"), call, threshold, by, snps)

    def roles(
        self,
        *,
        p: Columns = None,
        mlog10p: Columns = None,
        z: Columns = None,
        sign: Columns = None,
        id: Column = None,
        weights: Column = None,
        n_tests: Column = None,
    ) -> pd.Series:
        """The column that a call would use for each role: a Series from role to column name, or to None.

        The P-values come from the first of ``p``, ``mlog10p``, ``z``, and ``beta`` over ``se``. The others are used
        where it underflows. ``sample_size`` may be two columns, of cases and controls. A sign such as a fold
        change is used only by a call that asks for signs. An id such as ``peptide`` is found only with ``direction``
        or labelled LD, or by lancaster, berger and holm_min; otherwise name it with ``id``.

        Parameters
        ----------
        p, mlog10p, z, sign, id, weights, n_tests : optional
            Columns, as the methods take them.

        Examples
        --------
        >>> import pandas as pd, pdcombine
        >>> snps = pd.DataFrame(columns=["SNP", "BETA", "P_BOLT_LMM", "ALLELE1", "ALLELE0", "N"])
        >>> snps.pcomb.roles()[["p", "sign", "id", "effect_allele", "sample_size", "frequency"]].tolist()
        ['P_BOLT_LMM', 'BETA', 'SNP', 'ALLELE1', 'N', None]
        """
        inputs = ColumnOptions(p=p, mlog10p=mlog10p, z=z, sign=sign, id=id, weights=weights, n_tests=n_tests)
        return column_roles(self._backend.layout(self._data), inputs)

    def adjust(
        self,
        method: str = "fdr_bh",
        alpha: float = 0.05,
        by: Columns = None,
        *,
        p: Column = None,
        mlog10p: Column = None,
        weights: Column = None,
        n_tests: Column = None,
        screening: pd.DataFrame | None = None,
    ) -> pd.DataFrame:
        """Correct for multiple testing: the same rows, with ``pvalue_adj``, ``mlog10p_adj`` and ``reject``.

        Assumes what the chosen procedure does; the default, Benjamini-Hochberg, needs independence or
        positive dependence, and gives min over j ≥ i of n p(j) / j. A missing P-value stays missing and
        does not count as a test. Each group of a groupby is its own family, and so is each ``method``,
        ``k``, ``tau`` and ``column`` of a pdcombine result.

        Parameters
        ----------
        method : str, default "fdr_bh"
            Any method name of statsmodels' ``multipletests``; R's "BH", "BY", "fdr" and "hochberg"; or "qvalue"
            for Storey's q-values. With "bonferroni", "holm", "qvalue" and the four methods that have R's names,
            ``mlog10p_adj`` stays finite where P underflows.
        alpha : float, default 0.05
            The level for ``reject``.
        by : column name or list of names, optional
            Further columns whose values are separate families.
        p, mlog10p : column name, optional
            The P-values, if they do not have a usual name.
        weights : column name or array, optional
            Weights, chosen without looking at the P-values, for Bonferroni, Holm, BH and BY. They are scaled to a
            mean of 1 in each family, and the procedure runs on P / w. A test of weight 0 is adjusted to 1.
        n_tests : int or column name, optional
            The size of each whole family, for a table of only the best rows, as ``n`` in R's ``p.adjust``.
        screening : DataFrame, optional
            For stage-wise testing of the rows within the significant groups of a groupby: the adjusted result for all
            the groups, with the same keys and the same ``alpha``. If R of its G groups are significant, a row's
            adjusted P-value is its within-group one times G / R, and at least its group's. Rows of other groups have
            NaN, and are not rejected. "holm" controls the overall FDR, and "fdr_bh" the mean FDR within the
            significant groups. ``by`` then names the families in which that result was adjusted.

        Examples
        --------
        >>> import pandas as pd, pdcombine
        >>> pd.Series([0.001, None, 0.04]).pcomb.adjust()[["pvalue_adj", "reject"]]
           pvalue_adj  reject
        0       0.002    True
        1         NaN   False
        2       0.040    True

        Which transcripts of the significant genes have changed?

        >>> rows = pd.DataFrame({"gene": [*"AAABB"], "pvalue": [0.001, 0.01, 0.6, 0.3, 0.9]})
        >>> by_gene = rows.groupby("gene").pcomb
        >>> by_gene.adjust("holm", screening=by_gene.simes().pcomb.adjust())[["gene", "pvalue_adj", "reject"]]
          gene  pvalue_adj  reject
        0    A       0.006    True
        1    A       0.040    True
        2    A       1.000   False
        3    B         NaN   False
        4    B         NaN   False

        References
        ----------
        For stage-wise testing, Heller and others (2009), Benjamini and Bogomolov (2014), and Van den Berge and others
        (2017), as in the R package stageR.
        """
        inputs = ColumnOptions(p=p, mlog10p=mlog10p, weights=weights, n_tests=n_tests)
        return self._backend.adjust(self._data, AdjustOptions(method, alpha, by, inputs, screening))

    def enrich(
        self,
        sets: GeneSets | None = None,
        *,
        properties: pd.DataFrame | pd.Series | None = None,
        genes: pd.DataFrame | None = None,
        correlation: pd.DataFrame | Panel | float | None = None,
        covariates: GeneSets | pd.Series | None = None,
        size: tuple[int | None, int | None] = (10, None),
        model: Literal["robust", "gls"] = "robust",
        alternative: Literal["greater", "less", "two-sided"] | None = None,
        direction: Literal["up", "down", "either"] | None = None,
        p: Column = None,
        sign: Column = None,
        lead_columns: Hashable | Sequence[Hashable] = None,
        exclude: Literal["mhc"] | pd.DataFrame | Iterable[Hashable] | None = None,
        leading_edge: bool = False,
        collapse: bool = False,
    ) -> pd.DataFrame:
        """A competitive test: are a set's genes, or those with more of a property, more associated than the rest?

        Assumes a P-value for every gene of the genome, not only for the significant ones. Each gene's
        z = Φ⁻¹(1 - P) is regressed on the set or the property, given the genes' sizes and any covariates.
        Without positions and without ``correlation``, the genes are taken to be independent, with a warning:
        neighbouring genes of a GWAS are not, and nor are co-expressed ones. A groupby, or a long result, is
        analysed once for each group, method, ``k`` and ``column``.

        Parameters
        ----------
        sets : DataFrame or mapping
            With ``pathway`` and ``gene``, as ``read_gene_sets`` gives; or from each set's name to its genes. These are
            matched to ``gene`` or ``symbol``.
        properties : DataFrame or Series
            In place of sets: numbers, indexed by gene. Each column is tested.
        genes : DataFrame, optional
            Positions, as ``read_genes`` gives, if the result has no ``chrom``, ``start`` and ``end``. If it has
            symbols, the sets may name the genes by those.
        correlation : DataFrame, Panel or float, optional
            For a GWAS, ``gene``, ``neighbour`` and ``r``, from ``gene_correlation`` or ``read_magma_correlation``.
            For expression, ``Panel.from_data(residuals)``, with a row for each sample and a column for each gene;
            P should be two-sided, beside its sign. Genes without residuals are left out.
            Or the mean correlation within a set, where 0 says that the genes are independent. The test for
            co-expression is ours, after limma's camera.
        covariates : DataFrame or Series, optional
            Numbers to condition on, indexed by gene. Genes that lack one are left out. To condition on sets, give
            them in either form of ``sets``.
        size : (int, int), default (10, None)
            The smallest and the largest number of tested genes in a set. Other sets are left out.
        model : {"robust", "gls"}, default "robust"
            "gls" is MAGMA's regression. "robust" is ours, and unpublished. It also allows for neighbours that
            are more correlated than LD explains, and for the heavy tail of a few loci.
        alternative : {"greater", "less", "two-sided"}, optional
            By default "greater" for sets, and "two-sided" for properties.
        direction : {"up", "down", "either"}, optional
            Test for effects in this direction. Each two-sided P is made one-sided by its sign. "either" tests both,
            doubles the smaller result, and adds a ``direction`` column.
        p, sign : column name, optional
            The genes' P-values and the direction of their effects, if these do not have a usual name. Without
            ``direction``, the sign only shows that P is two-sided.
        lead_columns : column name or list of names, optional
            Columns to copy from the lead gene's row, as ``lead_<name>``.
        exclude : "mhc", DataFrame or list, optional
            Genes to leave out: those in the human MHC, those that reach into the regions of a table with ``chrom``,
            ``start`` and ``end``, or those in a list of ids or symbols.
        leading_edge : bool, default False
            Add ``leading_edge``: the members that drive each set, as in GSEA, by their own z-scores, strongest first
            and joined by ";". Unlike ``lead``, it does not allow for gene size or other covariates.
        collapse : bool, default False
            Add ``parent`` and ``pvalue_given`` for the sets that pass a false discovery rate of 0.05. From the
            strongest down, a set becomes the parent of those that it explains as a covariate: their P-value then
            exceeds 0.05, or exceeds both 0.005 and the square root of their ``pvalue``. A set that none explains is
            its own parent.

        Returns
        -------
        DataFrame
            ``pathway`` or ``property``; ``n`` genes used, and ``n_dropped`` that have no P-value; ``n_loci``, which is
            ``n`` without positions; ``beta`` and ``se``, in units of z and positive in the direction that was tested;
            ``statistic``, ``pvalue`` and ``mlog10p``; ``lead``, the gene that adds most;
            ``pvalue_without_lead``, with its locus left out; and ``note``.

        Examples
        --------
        >>> import numpy as np, pandas as pd, pdcombine
        >>> genes = pd.DataFrame({"gene": range(1000), "pvalue": np.linspace(0.001, 0.999, 1000)})
        >>> sets = pd.DataFrame({"pathway": "early", "gene": range(0, 400, 20)})
        >>> genes.pcomb.enrich(sets, correlation=0)[["pathway", "n", "beta", "lead"]].round(2)
          pathway   n  beta  lead
        0   early  20  1.06     0
        """
        leads = () if lead_columns is None else lead_names(lead_columns)
        inputs = ColumnOptions(p=p, sign=sign, direction=direction, lead_columns=leads)
        options = EnrichOptions.of(
            sets,
            properties,
            genes,
            correlation,
            covariates,
            size,
            model,
            alternative,
            inputs,
            exclude,
            leading_edge,
            collapse,
        )
        return enrich(self._backend.in_memory(self._data, "enrich() needs"), options)

    @property
    def plot(self) -> Plots:
        """Plots of a result: ``qq``, ``manhattan``, ``region``, ``truncation`` and ``enrichment``."""
        return Plots(self._backend.in_memory(self._data, "Plots need"))

    @documented_method
    def art(self, k: K = 0.5, **options: Unpack[Options]) -> pd.DataFrame:
        return self._apply("art", options, k=k)

    @documented_method
    def rtp(self, k: K = 0.5, **options: Unpack[Options]) -> pd.DataFrame:
        return self._apply("rtp", options, k=k)

    @documented_method
    def arta(
        self,
        k: K = 0.5,
        *,
        rule: Literal["all", "best"] = "all",
        rank_weights: Sequence[float] | Literal["sparse"] | None = None,
        **options: Unpack[Options],
    ) -> pd.DataFrame:
        return self._apply("arta", options, k=k, rule=rule, rank_weights=rank_weights)

    @documented_method
    def artp(self, k: K = 0.5, **options: Unpack[Options]) -> pd.DataFrame:
        return self._apply("artp", options, k=k)

    @documented_method
    def rank_gamma(self, k: K = 0.5, *, shape: float = 1.0, **options: Unpack[Options]) -> pd.DataFrame:
        return self._apply("rank_gamma", options, k=k, shape=shape)

    @documented_method
    def rra(self, k: K | None = None, *, tau: float = 1.0, **options: Unpack[Options]) -> pd.DataFrame:
        return self._apply("rra", options, k=k, tau=tau)

    @documented_method
    def tpm(
        self, *, tau: float | Sequence[float] = 0.05, adaptive: bool = False, **options: Unpack[Options]
    ) -> pd.DataFrame:
        return self._apply("tpm", options, tau=tau, adaptive=adaptive)

    @documented_method
    def stouffer(self, *, weights: Weights = None, signed: bool = False, **options: Unpack[Options]) -> pd.DataFrame:
        return self._apply("stouffer", options, weights=weights, signed=signed)

    @documented_method
    def wilkinson(self, *, r: float = 1, **options: Unpack[Options]) -> pd.DataFrame:
        return self._apply("wilkinson", options, r=r)

    @documented_method
    def cauchy(self, *, weights: Weights = None, **options: Unpack[Options]) -> pd.DataFrame:
        return self._apply("cauchy", options, weights=weights)

    @documented_method
    def harmonic(self, *, weights: Weights = None, **options: Unpack[Options]) -> pd.DataFrame:
        return self._apply("harmonic", options, weights=weights)

    @documented_method
    def omnibus(self, k: K = 0.5, *, parts: Sequence[Part] | None = None, **options: Unpack[Options]) -> pd.DataFrame:
        is_default = isinstance(k, float) and k == 0.5  # which parts without art do not refuse
        return self._apply("omnibus", options, k=None if is_default else k, parts=parts)

    @documented_method
    def fisher(self, **options: Unpack[Options]) -> pd.DataFrame:
        return self._apply("fisher", options)

    @documented_method
    def chisq(self, **options: Unpack[Options]) -> pd.DataFrame:
        return self._apply("chisq", options)

    @documented_method
    def ridge(self, **options: Unpack[Options]) -> pd.DataFrame:
        return self._apply("ridge", options)

    @documented_method
    def pearson(self, **options: Unpack[Options]) -> pd.DataFrame:
        return self._apply("pearson", options)

    @documented_method
    def mudholkar_george(self, **options: Unpack[Options]) -> pd.DataFrame:
        return self._apply("mudholkar_george", options)

    @documented_method
    def simes(self, *, weights: Weights = None, **options: Unpack[Options]) -> pd.DataFrame:
        return self._apply("simes", options, weights=weights)

    @documented_method
    def lancaster(self, *, weights: Weights = None, **options: Unpack[Options]) -> pd.DataFrame:
        return self._apply("lancaster", options, weights=weights)

    @documented_method
    def holm_min(self, *, r: float = 1, **options: Unpack[Options]) -> pd.DataFrame:
        return self._apply("holm_min", options, r=r)

    @documented_method
    def berger(self, **options: Unpack[Options]) -> pd.DataFrame:
        return self._apply("berger", options)

    @documented_method
    def sidak(self, **options: Unpack[Options]) -> pd.DataFrame:
        return self._apply("sidak", options)

    @documented_method
    def tippett(self, **options: Unpack[Options]) -> pd.DataFrame:
        return self._apply("tippett", options)

    @documented_method
    def bonferroni(self, **options: Unpack[Options]) -> pd.DataFrame:
        return self._apply("bonferroni", options)


class _Descriptor:
    """``.pcomb`` as an attribute. pandas has no accessor hook for groupbys, and this one caches nothing."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    def __get__(self, instance: object, owner: type) -> Accessor | type[Accessor]:
        return Accessor if instance is None else Accessor(instance, self._backend)


def register(backend: Backend, *owners: Any) -> None:
    """Add ``.pcomb`` to each of the classes in ``owners``, with its calls carried out by ``backend``."""
    for owner in owners:
        owner.pcomb = _Descriptor(backend)


register(_InPandas(), pd.DataFrame, pd.Series, DataFrameGroupBy, SeriesGroupBy)
